"""HoloViews figures of results, shared by the notebooks and the dashboard.

Bands around simulated values are pointwise 95% Monte Carlo intervals. Exact values have none.
"""

from rarlab.plots.policies import decisions
from rarlab.plots.results import allocation, curves, fan, overview, tradeoff
from rarlab.plots.tables import lines
from rarlab.plots.zones import equal_power_sizes, worse_arm, zone_map

__all__ = [
    "allocation",
    "curves",
    "decisions",
    "equal_power_sizes",
    "fan",
    "lines",
    "overview",
    "tradeoff",
    "worse_arm",
    "zone_map",
]
