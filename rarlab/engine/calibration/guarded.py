"""Which null hypotheses a call guards, from its `null` and `familywise` and from the scenario."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from rarlab.engine.calibration.exploring import first_rates
from rarlab.engine.job import Job
from rarlab.engine.lattice.exact import is_ideal_pair
from rarlab.model.inference.z_tests import ZTest
from rarlab.model.nulls import Nulls, RateRange, edge_rows, on_edge
from rarlab.model.responses.binary import Binary, within_drift
from rarlab.model.responses.normal import sd_by_arm
from rarlab.model.responses.scenario import Scenario, restressed, with_means
from rarlab.model.responses.strata import Strata, spread_out
from rarlab.model.trial import Trial, usual_arms, usual_response
from rarlab.support import checks

EVERY_RATE = Nulls(Binary(0.5, 0.5), (0.0, 1.0))  # of two ideal arms


def checked_familywise(familywise: Any) -> Any:
    if familywise is not None:
        checks.choice("familywise", familywise, ("weak", "strong"))
    return familywise


def null_for(scenario: Scenario, null: Scenario | None, gap: float = 0.0) -> Scenario | None:
    """Return the null that goes with a scenario, or None for every rate of two ideal arms.

    A null that has no stresses of its own takes the scenario's, and one that has no sd takes that.
    Under a margin, each arm is at the `gap` from the control.
    """
    if null is None and scenario.response.guards_range:
        every_rate = RateRange(0.0, 1.0, scenario.arms, **scenario.stresses)
        return None if is_ideal_pair(scenario) else every_rate
    if null is None:
        means = edge_rows(np.unique(scenario.means[:, -1]), scenario.arms, gap)
        return restressed(with_means(scenario._for_nulls(), means), scenario.stresses)
    if _checked(null, gap).response != scenario.response or null.arms != scenario.arms:
        raise ValueError(
            f"null must have {scenario.response} responses and {scenario.arms} arms, like scenario"
        )
    stresses = null.stresses or scenario.stresses
    try:
        if isinstance(null, RateRange):
            return RateRange(*null.rates, null.arms, **stresses)
        return restressed(null, stresses, **({} if null._states_shape else scenario._shape))
    except ValueError as error:
        raise ValueError(f"null takes the scenario's drift, and then {error}") from None


def guarded_nulls(
    trial: Trial,
    scenario: Scenario | None,
    null: Scenario | None,
    familywise: str | None,
    calibrating: bool,
) -> tuple[Nulls, ...]:
    """Return the nulls of a trial, in a set for each combination of stresses.

    A stress that was planned for may not come, so calibration guards the nulls without it too.
    """
    listed = null is not None and not isinstance(null, RateRange)
    null = (
        _own_null(trial, null)
        if scenario is None
        else null_for(scenario, null, trial.hypothesis.gap)
    )
    null = null or RateRange(0.0, 1.0, usual_arms(trial))
    job = Job(trial, null)
    versus_all = job.monitored and job.monitoring.versus_all
    if listed:
        _require_true_nulls(job, versus_all)
    weak = checked_familywise(familywise) == "weak"
    if weak and listed and not on_edge(null.means, trial.hypothesis.gap).all():
        raise ValueError(f"familywise='weak' is for arms that are all equal, and null is {null}")
    was_strong = trial._calibration is not None and trial._calibration.strong
    by_default = not (listed or versus_all) or (calibrating and was_strong)
    strong = familywise == "strong" if familywise else by_default
    names = list(null.stresses)
    counts = range(len(names) + 1) if calibrating else [len(names)]
    subsets = (subset for count in counts for subset in combinations(names, count))
    found = [
        _under({name: null.stresses[name] for name in subset}, null, strong, trial)
        for subset in subsets
    ]
    if not trial._strata_in_test or isinstance(null, Strata):
        return tuple(found)
    differing = [] if listed else [_differing(each, trial, scenario) for each in found]
    return (*(replace(each, alike=True) for each in found), *differing)


def _differing(nulls: Nulls, trial: Trial, planned: Scenario | None) -> Nulls:
    """Return nulls like these in strata that differ: as in the scenario, or else widely."""
    null, labels, gap = nulls.scenario, trial.strata or (), nulls.gap
    rows = null.means
    if nulls.rates:  # toward its ends a rate leaves the strata no room to differ
        some = [*np.linspace(*nulls.rates, 11)[1::2], *(planned.means[:, -1] if planned else ())]
        rows = edge_rows(np.unique(np.clip(some, *nulls.rates).round(6)), null.arms, gap)
    if isinstance(planned, Strata):
        strata = restressed(planned._for_nulls(), null.stresses)
    else:
        strata = spread_out(with_means(null, rows[len(rows) // 2 :]), labels)
    return Nulls(with_means(strata, rows), None, nulls.strong, gap=gap)


def _under(stresses: dict[str, Any], null: Scenario, strong: bool, trial: Trial) -> Nulls:
    strong, gap = strong and null.arms > 2, trial.hypothesis.gap
    if not isinstance(null, RateRange):
        return Nulls(restressed(null, stresses), None, strong, gap=gap)
    rates = within_drift(null.rates, stresses.get("drift", 0.0))
    if gap:  # the other arms' rates must be possible too
        low, high = within_drift((0, 1), stresses.get("drift", 0.0))
        rates = max(rates[0], round(low - gap, 14)), min(rates[1], round(high - gap, 14))
        if rates[0] > rates[1]:
            raise ValueError(
                f"no guarded rate leaves room for {trial.hypothesis.margin_setting}={abs(gap):g}"
            )
    means = edge_rows(first_rates(rates, trial.n), null.arms, gap).clip(0, 1)
    return Nulls(Binary(*means.T, **stresses), rates, strong, gap=gap)


def _own_null(trial: Trial, null: Scenario | None) -> Scenario | None:
    """Return the null of a call that has no scenario. The only sd in sight is then the test's."""
    response = usual_response(trial)
    if null is None and response.guards_range:
        return None
    if null is None and trial.response is None:
        raise ValueError(f"{trial.design} needs null, a scenario such as Normal(0, 0)")
    if null is None and response.null_example:
        raise ValueError(
            f"the type I error depends on the {response} responses' distribution: give null, such "
            f"as {response.null_example}{', moved onto the margin' * bool(trial.hypothesis.gap)}"
        )
    if null is None:
        control = np.array([response.usual_mean])
        null = response.scenario(*edge_rows(control, usual_arms(trial), trial.hypothesis.gap).T)
    if not _checked(null, trial.hypothesis.gap)._states_shape and isinstance(trial.test, ZTest):
        Job(trial, null)
        return restressed(null, null.stresses, sd=sd_by_arm(trial.test.sd, null.arms))
    return null


def _checked(null: Scenario, gap: float) -> Scenario:
    checks.instance("null", null, Scenario, "Normal(0, 0)")
    if not gap and not (np.diff(np.sort(null.means), axis=1) == 0).any(axis=1).all():
        arms = "both arms" if null.arms == 2 else "two or more arms"
        raise ValueError(f"null must have equal means on {arms} in every row, not {null}")
    return null


def _require_true_nulls(job: Job, versus_all: bool) -> None:
    """Refuse nulls under which the trial has next to no chance of a false claim."""
    null, merits = job.scenario, job.hypothesis.merits(job.scenario.means.T).T
    if margin := job.hypothesis.margin:
        given = job.trial.noninferiority or job.trial.superiority_margin
        if not (merits[:, :-1] <= merits[:, -1:]).any(axis=1).all():
            edge = null._shown(edge_rows(null.means[:1, -1], null.arms, job.hypothesis.gap))[0]
            raise ValueError(
                f"under {job.hypothesis.margin_setting}={given:g}, each row of null needs an arm "
                f"that does no better than that margin, and it is {null}. On the margin, the "
                f"{null.response.noun}s would be {', '.join(f'{x:.10g}' for x in edge)}"
            )
        if not np.isclose(merits[:, :-1], merits[:, -1:], rtol=0, atol=1e-6 * margin).any():
            checks.warn(
                f"No row of null has an arm right on the margin of {given:g}, where the type I "
                f"error is highest. The error under {null} can be far lower."
            )
        return
    if job.after_win == "promote":  # any two equal arms may come to be compared
        return
    tied = merits == (merits.max(axis=1, keepdims=True) if versus_all else merits[:, -1:])
    if tied.sum(axis=1).max() < 2:
        need = "the best mean on two or more arms" if versus_all else "an arm equal to the control"
        raise ValueError(
            f"null has no true null hypothesis in it, so it cannot set a type I error: it needs "
            f"{need}, and it is {null}"
        )
