"""Sets of null hypotheses: what a type I error is the worst of."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.binary import Binary, within_drift
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.scenario import Accrual, Scenario
from rarlab.support import checks
from rarlab.support.words import listed


@dataclass(frozen=True, init=False, eq=False, repr=False)
class RateRange(Binary):
    """A null that stands for every common rate from `low` to `high`. Its rows are some of them."""

    rates: tuple[float, float]

    def __init__(self, low: float, high: float, arms: int, **stresses: Any) -> None:
        ends = within_drift((low, high), stresses.get("drift", 0.0))
        super().__init__(*[np.unique(np.linspace(*ends, 9).round(9))] * arms, **stresses)
        checks.store(self, rates=(low, high))

    def _arguments(self) -> list[str]:
        return [*map(repr, self.rates), f"arms={self.arms}"]


@dataclass(frozen=True)
class Nulls:
    """Null hypotheses that share their stresses."""

    scenario: Scenario  # its rows are the nulls that are tried
    rates: tuple[float, float] | None = None  # the range of common rates that they stand for
    strong: bool = False  # whether they also stand for those with some arms effective or poor
    exact: bool = False  # whether the error was computed, and then over all of `rates`
    gap: float = 0.0  # an arm's mean less the control's on the edge of the null, under a margin
    source: str = ""  # of the responses, in a file, which keeps no distribution

    def __str__(self) -> str:
        scenario, means = self.scenario, self.scenario.means
        unequal = ~on_edge(means, self.gap)
        kind = scenario.response.noun
        parts = []
        edge = (
            f"with each arm {'below' if self.gap < 0 else 'above'} the control by {abs(self.gap):g}"
        )
        if self.exact and self.rates and self.gap:
            parts.append(
                f"{edge}, at every control rate from {self.rates[0]:g} to {self.rates[1]:g}"
            )
        elif self.exact and self.rates:
            parts.append(f"at every common rate from {self.rates[0]:g} to {self.rates[1]:g}")
        elif common := [f"{each:.6g}" for each in np.unique(means[~unequal, -1])]:
            plural = "s" if len(common) > 1 else ""
            opening = f"{edge}, at the control's" if self.gap else "with all arms at the"
            parts.append(f"{opening} {kind}{plural} {listed(common)}")
        if unequal.any():
            rows = listed(f"({', '.join(f'{x:.4g}' for x in row)})" for row in means[unequal])
            found = ", the worst found with some arms effective or poor" if self.strong else ""
            parts.append(f"at the {kind}s {rows}{found}")
        spread = f", for a standard deviation of {sd}" if (sd := scenario._shape.get("sd")) else ""
        spread += f", with responses {source}" if (source := _source_of(self)) else ""
        how = "computed exactly" if self.exact else "simulated"
        return f"{how} {', and '.join(parts)}{spread}, with {stresses_in_words(scenario)}"


def _source_of(nulls: Nulls) -> str:
    """Say where the control's responses come from, unless their kind tells that."""
    return nulls.source or "".join(nulls.scenario._sources[-1:])


def edge_rows(controls: Floats, arms: int, gap: float) -> Floats:
    """Return a row for each control mean, with every other arm at the gap from it."""
    others = np.round(controls + gap, 14) if gap else controls
    return np.column_stack([*[others] * (arms - 1), controls])


def on_edge(means: Floats, gap: float) -> np.ndarray:
    """Tell the rows in which every arm is at the gap from the control."""
    return abs(means[:, :-1] - means[:, -1:] - gap).max(axis=1) <= 1e-9 * abs(gap)


def nulls_in_words(nulls: Sequence[Nulls]) -> str:
    return "; ".join(map(str, nulls))


def stresses_in_words(scenario: Scenario) -> str:
    delay, parts = scenario.delay, []
    if scenario.drift:
        parts.append(f"a drift of {scenario.drift:g}")
    if isinstance(delay, Accrual):
        parts.append(f"a response time of {delay.response_time:g} at the rate {delay.rate:g}")
    elif delay:
        parts.append(f"a delay of {delay} patients")
    if scenario.missing:
        parts.append(f"a dropout of {scenario.missing:g}")
    return listed(parts) if parts else "no drift, delay or dropout"


def plain_nulls(nulls: Nulls) -> dict[str, Any]:
    """Return plain values, for a file."""
    scenario = nulls.scenario
    settings = scenario.stresses | scenario._shape
    if isinstance(scenario.delay, Accrual):
        settings["delay"] = asdict(scenario.delay)
    plain = {"response": scenario.response, "means": scenario.means.tolist(), "settings": settings}
    plain |= {"source": source} if (source := _source_of(nulls)) else {}
    plain |= {"gap": nulls.gap} if nulls.gap else {}
    return plain | {"rates": nulls.rates, "strong": nulls.strong, "exact": nulls.exact}


def nulls_from(plain: Any) -> Nulls:
    kind = response_of(plain["response"], "the response of a null").scenario
    settings, rates = dict(plain["settings"]), plain["rates"]
    if isinstance(settings.get("delay"), dict):
        settings["delay"] = Accrual(**settings["delay"])
    if rates is not None:
        low, high = (checks.number("a rate of a null", each, 0, 1) for each in rates)
        rates = low, high
    scenario = kind(*zip(*plain["means"], strict=True), **settings)
    return Nulls(
        scenario,
        rates,
        bool(plain["strong"]),
        bool(plain["exact"]),
        checks.number("a gap", plain.get("gap", 0)),
        str(plain.get("source", "")),
    )
