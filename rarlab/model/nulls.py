"""Sets of null hypotheses: what a type I error is the worst of."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.binary import Binary, within_drift
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.scenario import Accrual, Scenario
from rarlab.model.responses.strata import Strata
from rarlab.support import checks
from rarlab.support.words import listed

_MOST_LISTED = 8  # strata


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
    alike: bool = False  # whether the trial has strata, which do not differ under them

    def __str__(self) -> str:
        scenario, response = self.scenario, self.scenario.response
        unequal, means = ~on_edge(scenario.means, self.gap), scenario._shown(scenario.means)
        kind = scenario.response.noun
        parts = []
        edge = (
            f"with each arm {'below' if self.gap < 0 else 'above'} the control by {abs(self.gap):g}"
        )
        if response.is_ratio:
            edge = f"with each arm's {response.ratio_name} at {response.effect_of(self.gap):.4g}"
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
        spread += f", with {model}" if (model := scenario._model) else ""
        how = "computed exactly" if self.exact else "simulated"
        return f"{how} {', and '.join(parts)}{spread}, with {self.conditions}"

    @property
    def conditions(self) -> str:
        """Tell this set from a trial's others, by its stresses and its strata."""
        stresses = stresses_in_words(self.scenario)
        if isinstance(self.scenario, Strata):
            return f"{stresses}, and with {_strata_in_words(self.scenario)}"
        return f"{stresses}, and with strata that are alike" if self.alike else stresses


def _strata_in_words(scenario: Strata) -> str:
    """Give the control's means in the row where they differ most."""
    controls = scenario._shown(np.array([x.means[:, -1] for x in scenario.scenarios.values()]))
    row, noun = np.ptp(controls, axis=0).round(9).argmax(), scenario.response.noun
    means = controls[:, row]
    if not np.ptp(means):
        return f"strata that have the same {noun}"
    pairs = zip(means, scenario.labels, strict=True)
    which = listed(f"{mean:.3g} in {label}" for mean, label in pairs)
    which = which if len(means) <= _MOST_LISTED else f"{means.min():.3g} to {means.max():.3g}"
    most = f"most at the overall {noun} {scenario._shown(scenario.means[row, -1]):.6g}, where "
    most *= len(set(scenario.means[:, -1])) > 1
    return f"strata that differ ({most}the control has {which})"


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
    none = "no drift" if scenario.response.is_timed else "no drift, delay or dropout"
    return listed(parts) if parts else none


def plain_nulls(nulls: Nulls) -> dict[str, Any]:
    """Return plain values, for a file."""
    plain = _plain_scenario(nulls.scenario)
    if isinstance(scenario := nulls.scenario, Strata):
        parts = {label: _plain_scenario(each) for label, each in scenario.scenarios.items()}
        plain |= {"strata": parts, "shares": scenario.shares}
    further = {"source": _source_of(nulls), "gap": nulls.gap, "alike": nulls.alike}
    plain |= {name: value for name, value in further.items() if value}
    return plain | {"rates": nulls.rates, "strong": nulls.strong, "exact": nulls.exact}


def _plain_scenario(scenario: Scenario) -> dict[str, Any]:
    settings = scenario.stresses | scenario._shape
    if isinstance(scenario.delay, Accrual):
        settings["delay"] = asdict(scenario.delay)
    means = scenario._shown(scenario.means).tolist()
    return {"response": scenario.response, "means": means, "settings": settings}


def nulls_from(plain: Any) -> Nulls:
    parts = {label: _scenario_from(each) for label, each in dict(plain.get("strata", {})).items()}
    scenario = Strata(parts, plain["shares"]) if parts else _scenario_from(plain)
    rates = plain["rates"]
    if rates is not None:
        low, high = (checks.number("a rate of a null", each, 0, 1) for each in rates)
        rates = low, high
    return Nulls(
        scenario,
        rates,
        bool(plain["strong"]),
        bool(plain["exact"]),
        checks.number("a gap", plain.get("gap", 0)),
        str(plain.get("source", "")),
        bool(plain.get("alike")),
    )


def _scenario_from(plain: Any) -> Scenario:
    kind = response_of(plain["response"], "the response of a null").scenario
    settings = dict(plain["settings"])
    if isinstance(settings.get("delay"), dict):
        settings["delay"] = Accrual(**settings["delay"])
    return kind(*zip(*plain["means"], strict=True), **settings)
