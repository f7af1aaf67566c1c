"""HoloViews figures of results, shared by the notebooks and the dashboard.

Bands around simulated values are pointwise 95% Monte Carlo intervals. Exact values have none.
"""

from rarlab.plots.analyses import randomization, trial_path
from rarlab.plots.blocks import frontier, histories
from rarlab.plots.characteristics import by_scenario, effect_curves, error_map
from rarlab.plots.looks import boundaries, patients, sample_trials, stopping
from rarlab.plots.planning import benefit_and_power, histogram, power_curves, type_i_error
from rarlab.plots.policies import decisions
from rarlab.plots.responses import outcomes
from rarlab.plots.results import allocation, curves, fan, overview, tradeoff
from rarlab.plots.saving import save
from rarlab.plots.tables import lines
from rarlab.plots.zones import equal_power_sizes, worse_arm, zone_map

__all__ = [
    "allocation",
    "benefit_and_power",
    "boundaries",
    "by_scenario",
    "curves",
    "decisions",
    "effect_curves",
    "equal_power_sizes",
    "error_map",
    "fan",
    "frontier",
    "histogram",
    "histories",
    "lines",
    "outcomes",
    "overview",
    "patients",
    "power_curves",
    "randomization",
    "sample_trials",
    "save",
    "stopping",
    "tradeoff",
    "trial_path",
    "type_i_error",
    "worse_arm",
    "zone_map",
]
