"""Operating characteristics of response-adaptive clinical trials.

The names here, with those in `rarlab.plots` and `rarlab.reports`, are the public interface.
"""

from rarlab._moved import alias_moved_modules as _alias_moved_modules
from rarlab._version import __version__
from rarlab.analysis.findings import Analysis, analyze
from rarlab.analysis.interval import ConfidenceInterval, confidence_interval
from rarlab.analysis.lists import allocation_list
from rarlab.analysis.live.calls import NextAllocation, next_allocation, take_look
from rarlab.analysis.live.forecast import forecast
from rarlab.analysis.live.record import LookRecord
from rarlab.analysis.live.rereading import read_log
from rarlab.analysis.logs.pilot import read_pilot
from rarlab.analysis.logs.preview import preview_log
from rarlab.analysis.logs.reading import TrialData, michigan_ecmo, read_trial
from rarlab.analysis.randomization import RandomizationTest, randomization_test
from rarlab.engine.evaluation import evaluate, exact, simulate
from rarlab.engine.result import Result
from rarlab.model.designs.blocked_rar import BlockedRAR
from rarlab.model.designs.coins import DBCD, ERADE, SMLE
from rarlab.model.designs.contract import Design
from rarlab.model.designs.fixed import CompleteRandomization, PermutedBlocks
from rarlab.model.designs.gittins import Gittins
from rarlab.model.designs.gittins_index import gittins_index
from rarlab.model.designs.mean_difference import MeanDifference
from rarlab.model.designs.reinforced_urn import ReinforcedUrn
from rarlab.model.designs.rule import many_arm_rule, rule
from rarlab.model.designs.thompson import Thompson
from rarlab.model.designs.urns import DropTheLoser, PlayTheWinner, RandomizedPlayTheWinner
from rarlab.model.designs.yi_wang import YiWang
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.fisher import Fisher
from rarlab.model.inference.log_rank import LogRank
from rarlab.model.inference.rank import Rank
from rarlab.model.inference.welch import Welch
from rarlab.model.inference.z_tests import Score, Wald, ZTest
from rarlab.model.loading import load
from rarlab.model.responses.binary import Binary
from rarlab.model.responses.continuous import Continuous
from rarlab.model.responses.exponential import Exponential
from rarlab.model.responses.normal import Normal
from rarlab.model.responses.ordinal import Ordinal
from rarlab.model.responses.scenario import Accrual
from rarlab.model.responses.strata import Strata
from rarlab.model.responses.survival import Survival
from rarlab.model.stopping.posterior import Posterior
from rarlab.model.stopping.spending import Spending
from rarlab.model.trial import Trial
from rarlab.planning.asymptotic import asymptotic_power
from rarlab.planning.catalog import make_design
from rarlab.planning.characteristics import OperatingCharacteristics, operating_characteristics
from rarlab.planning.comparison import Comparison, compare
from rarlab.planning.levels import calibrate, max_size, size_curve
from rarlab.planning.plan import Plan
from rarlab.planning.sizes import SampleSize, sample_size
from rarlab.planning.sweep import sweep
from rarlab.planning.zones import Zones, zones
from rarlab.solvers.blocked import solve_blocked
from rarlab.solvers.cmdp import Infeasible, solve_cmdp
from rarlab.solvers.constraints import (
    AveragePower,
    AverageSize,
    Expectation,
    MaxSize,
    MeanSquaredError,
    Power,
    Robustness,
)
from rarlab.solvers.dp import solve_crdp, solve_dp
from rarlab.solvers.frontier import frontier

_alias_moved_modules()

__all__ = [
    "CMH",
    "DBCD",
    "ERADE",
    "SMLE",
    "Accrual",
    "Analysis",
    "AveragePower",
    "AverageSize",
    "Binary",
    "BlockedRAR",
    "Comparison",
    "CompleteRandomization",
    "Conditional",
    "ConfidenceInterval",
    "Continuous",
    "Design",
    "DropTheLoser",
    "Expectation",
    "Exponential",
    "Fisher",
    "Gittins",
    "Infeasible",
    "LogRank",
    "LookRecord",
    "MaxSize",
    "MeanDifference",
    "MeanSquaredError",
    "NextAllocation",
    "Normal",
    "OperatingCharacteristics",
    "Ordinal",
    "PermutedBlocks",
    "Plan",
    "PlayTheWinner",
    "Posterior",
    "Power",
    "RandomizationTest",
    "RandomizedPlayTheWinner",
    "Rank",
    "ReinforcedUrn",
    "Result",
    "Robustness",
    "SampleSize",
    "Score",
    "Spending",
    "Strata",
    "Survival",
    "Thompson",
    "Trial",
    "TrialData",
    "Wald",
    "Welch",
    "YiWang",
    "ZTest",
    "Zones",
    "__version__",
    "allocation_list",
    "analyze",
    "asymptotic_power",
    "calibrate",
    "compare",
    "confidence_interval",
    "evaluate",
    "exact",
    "forecast",
    "frontier",
    "gittins_index",
    "load",
    "make_design",
    "many_arm_rule",
    "max_size",
    "michigan_ecmo",
    "next_allocation",
    "operating_characteristics",
    "preview_log",
    "randomization_test",
    "read_log",
    "read_pilot",
    "read_trial",
    "rule",
    "sample_size",
    "simulate",
    "size_curve",
    "solve_blocked",
    "solve_cmdp",
    "solve_crdp",
    "solve_dp",
    "sweep",
    "take_look",
    "zones",
]
