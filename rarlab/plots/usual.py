"""The figure that each kind of result draws for `.plot()`."""

from collections.abc import Callable
from typing import Any

import rarlab as rl
from rarlab import plots
from rarlab.plots import characteristics

_FIGURES: dict[type, Callable[[Any], Any]] = {
    rl.Result: lambda found: (plots.stopping if len(found.looks) else plots.overview)(found),
    rl.Comparison: plots.benefit_and_power,
    rl.OperatingCharacteristics: characteristics.overview,
    rl.SampleSize: lambda found: plots.power_curves({"": found}),
    rl.Zones: plots.zone_map,
    rl.Analysis: lambda found: (
        plots.outcomes if found.data.response.is_ratio else plots.trial_path
    )(found),
}


def figure_of(result: Any) -> Any:
    return _FIGURES[type(result)](result)
