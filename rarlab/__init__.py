"""Operating characteristics of response-adaptive clinical trials.

The names here, with those in `rarlab.plots` and `rarlab.reports`, are the public interface.
"""

from rarlab._version import __version__
from rarlab.designs.coins import DBCD, ERADE, SMLE
from rarlab.designs.contract import Design, load
from rarlab.designs.fixed import CompleteRandomization, PermutedBlocks
from rarlab.designs.mean_difference import MeanDifference
from rarlab.designs.reinforced_urn import ReinforcedUrn
from rarlab.designs.rule import rule
from rarlab.designs.urns import DropTheLoser, PlayTheWinner, RandomizedPlayTheWinner
from rarlab.designs.yi_wang import YiWang
from rarlab.evaluation.calls import evaluate, exact, simulate
from rarlab.evaluation.result import Result
from rarlab.inference.fisher import Fisher
from rarlab.inference.z_tests import Score, Wald, ZTest
from rarlab.planning.asymptotic import asymptotic_power
from rarlab.planning.zones import Zones, zones
from rarlab.scenarios import Binary, Exponential, Normal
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

__all__ = [
    "DBCD",
    "ERADE",
    "SMLE",
    "AveragePower",
    "AverageSize",
    "Binary",
    "CompleteRandomization",
    "Design",
    "DropTheLoser",
    "Expectation",
    "Exponential",
    "Fisher",
    "Infeasible",
    "MaxSize",
    "MeanDifference",
    "MeanSquaredError",
    "Normal",
    "PermutedBlocks",
    "PlayTheWinner",
    "Power",
    "RandomizedPlayTheWinner",
    "ReinforcedUrn",
    "Result",
    "Robustness",
    "Score",
    "Wald",
    "YiWang",
    "ZTest",
    "Zones",
    "__version__",
    "asymptotic_power",
    "evaluate",
    "exact",
    "load",
    "rule",
    "simulate",
    "solve_cmdp",
    "solve_crdp",
    "solve_dp",
    "zones",
]
