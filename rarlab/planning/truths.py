"""The scenarios under which a trial is reported, laid out around the one that was planned for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import Accrual, Scenario, restressed, with_means
from rarlab.model.trial import Trial
from rarlab.support.printing import to_digits
from rarlab.text.characteristics import PLANNED

_MULTIPLES = np.linspace(0, 2, 9)


class Explained(NamedTuple):
    scenario: Scenario
    why: str


class Variations:
    """Variations of one scenario. An effect is measured from the edge of the null hypothesis."""

    def __init__(self, trial: Trial, planned: Scenario) -> None:
        self._trial, self._planned, self._control = trial, planned, planned.means[0, -1]
        self._means = planned.means[0]
        self._gaps = np.r_[[trial.hypothesis.gap] * (planned.arms - 1), 0.0]
        self._effects = (planned.means[0] - self._control - self._gaps).round(12)
        self._benefits = self._effects * trial.hypothesis.benefit
        self.null_name = "On the margin" if trial.hypothesis.gap else "No effect"

    def standard(self) -> dict[str, Explained]:
        """Leave out each variation that repeats another. The null and the planned truth stay."""
        found, always = self.with_repeats(), (self.null_name, PLANNED)
        first = {found[name].scenario: name for name in always if name in found}
        for name, (scenario, _) in list(found.items()):
            if name not in always and (kept := first.setdefault(scenario, name)) != name:
                del found[name]
                found[kept] = Explained(scenario, f"{found[kept].why} It is also “{name}”.")
        return found

    def with_repeats(self) -> dict[str, Explained]:
        found = {}
        for name, means, stresses, why in self._standard():
            if scenario := self._scenario(means, means is self._means, **stresses):
                found[name] = Explained(scenario, why)
        return found

    def by_effect(self) -> dict[str, Explained]:
        """Scale every arm's effect, from none to twice the planned one."""
        rows = self._null() + _MULTIPLES[:, None] * self._effects
        scenario = self._scenario(np.unique(rows.round(12), axis=0)) or self._planned
        return {
            "Effect": Explained(scenario, "Each arm's effect is a multiple of its planned one.")
        }

    def by_drift(self) -> dict[str, Explained]:
        """Cross five means of the control with five drifts, with no effect."""
        steps = np.arange(-2, 3)
        step = self._planned.response.control_step(self._control, self._planned.sds[0, -1])
        rows = (self._control + steps * step)[:, None] + self._gaps
        found = {}
        for drift in steps * max(self._planned._drift_step / 2, abs(self._planned.drift)):
            if scenario := self._scenario(rows, drift=(drift := round(float(drift), 12) + 0.0)):
                found[f"Drift {drift:g}"] = Explained(scenario, "Every mean moves with time alike.")
        return found

    def _standard(self) -> Iterator[tuple[str, Floats, dict[str, Any], str]]:
        none, null, planned = self.null_name, self._null(), self._means
        yield none, null, {}, "Every claim is false, so this gives the type I error."
        others = self._planned._other_controls()
        for side, control in zip(("lower", "higher"), others, strict=False):
            why = "The control's mean is a guess, and the type I error can depend on it."
            if (control < self._control) == (side == "lower"):  # not so at a rate of 0 or 1
                yield f"{none}, {side} control", self._null(control), {}, why
        if has_effect := self._effects.any():
            yield "Half the effect", null + self._effects / 2, {}, "Planned effects are hopeful."
        yield PLANNED, planned, {}, "The trial is planned for this."
        if has_effect:
            why = "A large effect should end the trial early, or move patients to its arm."
            yield "1.5 times the effect", self._possible(null + 1.5 * self._effects), {}, why
            harm = null - abs(self._effects) * self._trial.hypothesis.benefit
            why = "The planned benefit is reversed, as far as a mean can go."
            if (self._possible(harm) != null).any():
                yield "Harm", self._possible(harm), {}, why
            yield from self._effective_arms()
        for label, stress, why in self._stresses():
            yield f"{none}, {label}", null, stress, why
            if has_effect:
                yield f"{PLANNED}, {label}", planned, stress, why

    def _effective_arms(self) -> Iterator[tuple[str, Floats, dict[str, Any], str]]:
        """Give the best planned effect to one arm after another, the most promising first."""
        order, means = np.argsort(-self._benefits[:-1], kind="stable"), self._null()
        effect = (
            abs(self._benefits[order[0]] or self._benefits.min()) * self._trial.hypothesis.benefit
        )
        for count, arm in enumerate(order if len(order) > 1 else (), 1):
            means = self._possible(means + effect * (np.arange(len(means)) == arm))
            why = "These arms have the best planned effect, and any others have none."
            yield f"{count} effective arm{'s' if count > 1 else ''}", means, {}, why

    def _stresses(self) -> Iterator[tuple[str, dict[str, Any], str]]:
        planned, delay = self._planned, self._planned.delay
        first = np.sign(planned.drift) or self._trial.hypothesis.benefit
        drifts = [
            planned.drift + first * self._planned._drift_step,
            -first * self._planned._drift_step,
        ]
        rows = np.array([planned.means[0], self._null()])
        drift = next((x for x in drifts if self._planned._can_drift(rows, x).all()), drifts[0])
        why = "Patients and care change with time, and adaptive allocation can mistake that "
        yield "drift", {"drift": round(float(drift), 12)}, why + "for an effect."
        accrual, loss = planned._clock
        if accrual:
            why = "More patients are allocated before the events that would have guided them."
            yield "faster accrual", {"accrual": 2 * accrual}, why
            more_lost = to_digits(loss + 0.1 / planned._shown(self._control), 2)
            yield "loss to follow-up", {"loss": more_lost}, "Patients who are lost give no event."
            return
        more = max(self._trial.n // 10, 1)
        if isinstance(delay, Accrual):
            wait = max(2 * delay.response_time, delay.response_time + more / delay.rate)
            longer: Any = replace(delay, response_time=to_digits(wait, 3))
        else:
            longer = max(2 * delay, delay + more)
        why = "Late outcomes blunt the adaptation, and leave less to see at a look."
        yield "longer delay", {"delay": longer}, why
        missing = round(min(planned.missing + 0.1, (1 + planned.missing) / 2), 12)
        yield "dropout", {"missing": missing}, "Outcomes that are lost at random cost power."

    def _null(self, control: float | None = None) -> Floats:
        return (self._control if control is None else control) + self._gaps

    def _possible(self, means: Floats) -> Floats:
        return self._planned.response.possible(means, self._control, self._planned.drift)

    def _can_be(self, rows: Floats) -> Any:
        return self._planned._can_have(rows, self._trial.hypothesis.gap)

    def _scenario(self, means: Floats, is_planned: bool = False, **changes: Any) -> Scenario | None:
        """Return the rows that are possible, or None if none is."""
        shape = {x: changes.pop(x) for x in self._planned._shape.keys() & changes.keys()}
        rows, stresses = np.atleast_2d(means), self._planned.stresses | changes
        like = self._planned if is_planned else self._planned._for_nulls()
        if not np.array_equal(rows, self._planned.means):
            rows = np.array([[to_digits(mean, 12) for mean in row] for row in rows.round(15)])
        rows = rows[self._can_be(rows) & self._planned._can_drift(rows, stresses.get("drift", 0))]
        return restressed(with_means(like, rows), stresses, **shape) if len(rows) else None
