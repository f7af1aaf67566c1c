"""HoloViews figures of results, shared by the notebooks and the dashboard.

Bands around simulated values are pointwise 95% Monte Carlo intervals. Exact values have none.
"""

from rarlab.plots.results import allocation, curves, fan, overview
from rarlab.plots.tables import lines

__all__ = ["allocation", "curves", "fan", "lines", "overview"]
