"""Figures and printed tables of trials whose effect is an odds ratio or a hazard ratio."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import rarlab as rl
from rarlab import plots, reports

WEIBULL = rl.Survival(6, 4, accrual=20, shape=2)
ORDINAL = rl.Ordinal(2, 1, levels=[0.5, 0.3, 0.2])
FIXED = rl.Trial(rl.CompleteRandomization(), 60)
TIMED = replace(FIXED, events=30, looks=3, stopping=rl.Spending())
RUNS = {"reps": 200, "seed": 1}


def sketch(plot, *arguments, **options):
    return inspect.unwrap(plot)(*arguments, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "name", "ends", "controls"),
    [
        (WEIBULL, "Hazard ratio", [(4 / 6) ** 4, 1], ["2.83", "3.36", "4", "4.76", "5.66"]),
        (ORDINAL, "Odds ratio", [1, 4], ["0.5", "0.707", "1", "1.41", "2"]),
    ],
)
def test_effects_are_drawn_as_ratios(truth, name, ends, controls, tmp_path):
    found = rl.operating_characteristics(FIXED, around=truth, vary="effect", **RUNS)
    drawn = sketch(plots.effect_curves, found)
    assert drawn.xlabel.startswith(name)
    assert drawn.layers[0].x[[0, -1]] == pytest.approx(ends)
    assert f"log {name.lower()}" in sketch(plots.by_scenario, found, "bias").xlabel
    assert f"log {name.lower()}" in reports.table(found, ["bias"]).columns[-1]
    found = rl.operating_characteristics(FIXED, around=truth, vary="drift", **RUNS)
    assert [text for _, text in sketch(plots.error_map, found).xticks] == controls
    plots.save(plots.error_map(found), tmp_path / "map.svg")


@pytest.mark.slow
def test_a_survival_trials_looks_are_drawn_by_events():
    assert sketch(plots.boundaries, TIMED).layers[0].x.tolist() == [10, 20, 30]
    result = rl.simulate(TIMED, WEIBULL, histories=2, **RUNS)
    ticks = [text for _, text in sketch(plots.stopping, result).yticks]
    assert ticks == ["By 10 events", "By 20 events", "By 30 events"]
    bars = sketch(plots.patients, result, events=True).layers
    assert [np.ptp(x.x) for x in bars] == pytest.approx(
        result.summary.loc[0, ["events_a", "events_b"]]
    )
    with pytest.raises(ValueError, match="looks come after"):
        plots.sample_trials(result)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [WEIBULL, ORDINAL])
def test_a_fan_has_the_limit_of_a_fixed_ratio(truth):
    result = rl.simulate(rl.CompleteRandomization([3, 1]), truth, n=[20, 40], **RUNS)
    (limit,) = (x for x in sketch(plots.fan, result).layers if x.kind == "guide")
    assert limit.y.tolist() == [0.75, 0.75]


@pytest.mark.slow
def test_a_trial_that_its_events_cut_short_has_its_true_shares():
    result = rl.simulate(replace(FIXED, events=10), rl.Survival(1, 1, accrual=2), **RUNS)
    line = sketch(plots.allocation, result).layers[0]
    assert result.summary["n_mean"][0] < 20
    assert line.x @ line.y == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_an_example_of_a_survival_trial_ends_at_a_look():
    examples = list(reports.example_trials(TIMED, WEIBULL, 1))
    assert {each.table["Events"].sum() for each in examples} <= {10, 20, 30}
    assert examples[1].table["Events"].sum() == 30  # no winner


@pytest.mark.slow
def test_a_plans_mean_level_is_that_of_its_patients():
    plan = rl.Plan(["permuted-blocks"], ORDINAL, 60, calibrate=False)
    found = plan.compare(**RUNS)
    assert found.summary["response_per_patient"][0] == pytest.approx((2 + 1.7) / 2)
    with pytest.raises(ValueError, match="events is for survival"):
        plots.patients(found.result, events=True)
