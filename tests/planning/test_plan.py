"""A Plan honors a setting or refuses it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import rarlab as rl
from rarlab.planning import plan_values


@pytest.mark.parametrize("response", ["binary", "exponential"])
def test_sd_is_refused_unless_responses_are_normal(response):
    with pytest.raises(ValueError, match="sd is for normal responses"):
        rl.Plan(["complete-randomization"], [0.6, 0.4], 20, response=response, sd=2)


def test_sd_reaches_a_normal_scenario():
    plan = rl.Plan(["complete-randomization"], [0.6, 0.4], 20, response="normal", sd=2)
    assert np.all(np.asarray(plan.scenario.sd) == 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"designs": "thompson"}, "designs must be a list"),
        ({"settings": {"dbcd": {}}}, "each key of settings"),
        ({"settings": {"thompson": {"gamma": 1}}}, "no setting 'gamma'"),
        ({"ratio": [2, 1]}, "ratio is for complete randomization"),
        ({"guard": [0.6, 0.2]}, "the end of guard"),
        ({"guard": [0.9, 1], "drift": 0.2}, "past 0 or 1"),
        ({"guard": [0.2, 0.6], "response": "normal"}, "binary responses only"),
        ({"familywise": "any"}, "familywise must be one of"),
        ({"rule": {"futility": 0}}, "give stopping too"),
        ({"stopping": "posterior", "test": "wald"}, "takes no test"),
        ({"delay": 3, "accrual": {"rate": 1, "response_time": 1}}, "not both"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(settings, message):
    with pytest.raises(ValueError, match=message):
        rl.Plan(**{"designs": ["thompson"], "means": [0.6, 0.4], "n": 20} | settings)


def test_a_plan_gives_what_the_calls_give():
    plan = rl.Plan(["yi-wang"], [0.8, 0.3], 30, test="wald", alpha=0.1, update_every=3)
    trial, truth = rl.Trial(rl.YiWang(), 30, test=rl.Wald(0.1), update_every=3), rl.Binary(0.8, 0.3)
    assert plan.compare().summary.equals(rl.compare({"Yi–Wang design": trial}, truth).summary)
    assert plan.sample_sizes()["Yi–Wang design"].n == rl.sample_size(trial, truth, calibrate=True).n


def test_a_label_shows_the_ratio_that_ran():
    own = {"complete-randomization": {"ratio": [3, 1]}}
    for ratio in ([], [2, 1]):
        plan = rl.Plan(["complete-randomization"], [0.6, 0.4], 20, ratio=ratio, settings=own)
        assert plan.trials["Complete randomization 3:1"].design.ratio == (3, 1)


@pytest.mark.parametrize(
    ("design", "settings", "bounded"),
    [
        ("thompson", {"prior": [[2, 1], [2, 1]]}, True),
        ("thompson", {"prior": [[9, 1], [1, 9]]}, False),
        ("thompson", {"control_share": 0.2}, False),
        ("dp", {"prior": [[9, 1], [1, 9]]}, False),
        ("permuted-blocks", {"ratio": [3, 1]}, False),
    ],
)
def test_the_frontier_is_only_for_designs_that_treat_the_arms_alike(design, settings, bounded):
    plan = rl.Plan([design], [0.8, 0.3], 16, settings={design: settings})
    assert plan.has_frontier == (plan.frontier() is not None) == bounded


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize(("familywise", "strong"), [(None, True), ("weak", False)])
def test_familywise_reaches_every_call(rough, familywise, strong):
    more = {"test": "score", "guard": [0.2, 0.5], "familywise": familywise}
    plan = rl.Plan(["complete-randomization"], [0.95, 0.3, 0.3], 30, **more)
    options = {"reps": 300, "seed": 1, "rough": rough}
    (found,) = plan.sample_sizes(**options).values()
    for nulls in (plan.compare(**options).summary["nulls"][0], found.trial.size.nulls):
        assert ("effective or poor" in nulls) == strong


def test_designs_tests_and_rules_may_be_objects():
    design, test, rule = rl.Thompson(0.5), rl.ZTest(0.1, "greater", sd=2), rl.Spending("pocock")
    more = {"response": "normal", "sd": 2, "looks": 2, "rule": {"futility": 0}}
    plan = rl.Plan([design, "complete-randomization"], [1, 0], 30, test=test, stopping=rule, **more)
    expected = rl.Trial(design, 30, test=test, looks=2, stopping=rl.Spending("pocock", 0))
    assert plan.trials["Thompson(power=0.5)"] == expected
    assert plan.compare(reps=500, seed=1).alpha == 0.1
    assert len(plan.sample_sizes(reps=200, rough=True)) == 2
    with pytest.raises(ValueError, match="has its own alpha"):
        rl.Plan([design], [0.6, 0.4], 30, test=rl.Score(0.1), alpha=0.2)


def test_a_new_setting_of_trial_is_reached_through_rule(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class LaterTrial(rl.Trial):
        sites: int = 1

    monkeypatch.setattr(plan_values, "Trial", LaterTrial)
    more = {"stopping": "spending", "looks": 2, "rule": {"sites": 3, "futility": 0}}
    (trial,) = rl.Plan(["thompson"], [0.6, 0.4], 20, **more).trials.values()
    assert (trial.sites, trial.stopping) == (3, rl.Spending(futility=0))


def test_a_ready_scenario_gives_what_its_plain_values_do():
    designs, truth = ["permuted-blocks", "dbcd"], rl.Normal(1, 0, sd=2, missing=0.1)
    ready = replace(rl.Plan(designs, truth, 30, test="wald"), delay=2)
    plain = rl.Plan(designs, [1, 0], 30, test="wald", response="normal", sd=2, missing=0.1, delay=2)
    assert (ready.scenario, ready.null, ready.trials) == (plain.scenario, plain.null, plain.trials)
    one, other = (each.compare(reps=300, seed=1).summary for each in (ready, plain))
    assert one.equals(other)
    expected = rl.Normal(2, 0, sd=2, missing=0.1, delay=2)
    assert ready.scenarios({"Large": {"means": [2, 0]}}) == {"Large": expected}
    assert eval(repr(ready), vars(rl).copy()) == ready


def test_a_scenario_of_another_class_is_never_turned_into_a_plain_one():
    class Skewed(rl.Normal):
        pass

    plan = rl.Plan(["complete-randomization"], truth := Skewed(1, 0), 20)
    assert plan.scenario is truth
    with pytest.raises(ValueError, match="plain values cannot change"):
        replace(plan, drift=0.1)
    with pytest.raises(ValueError, match="plain values cannot change"):
        plan.scenarios({"Large": {"means": [2, 0]}})


@pytest.mark.parametrize(
    ("truth", "settings", "message"),
    [
        (rl.Binary([0.6, 0.7], 0.4), {}, "one row"),
        (rl.Binary(0.6, 0.4), {"response": "normal"}, "its own response"),
        (rl.Normal(1, 0), {"sd": 2}, "its own response and sd"),
        (rl.Binary(0.6, 0.4, delay=2), {"accrual": {"rate": 1, "response_time": 1}}, "own delay"),
    ],
)
def test_a_setting_that_contradicts_a_ready_scenario_is_refused(truth, settings, message):
    with pytest.raises(ValueError, match=message):
        rl.Plan(["thompson"], truth, 20, **settings)


def test_strata_take_their_own_level_and_a_multiple_of_the_effect():
    strata = {"x": {"share": 0.2, "control": 10}, "y": {"share": 0.8, "effect": -0.5}}
    plan = rl.Plan(["thompson"], [3, 2, 1], 60, response="normal", sd=2, delay=5, strata=strata)
    own = {"x": rl.Normal(12, 11, 10, sd=2, delay=5), "y": rl.Normal(0, 0.5, 1, sd=2, delay=5)}
    assert plan.scenario == rl.Strata(own, [0.2, 0.8])
    assert [each.strata for each in plan.trials.values()] == [("x", "y")]
    assert rl.Plan(["thompson"], plan.scenario, 60, strata=["y", "x"]).scenario == plan.scenario
    for wrong, reason in [
        ({"x": {"share": 1}, "y": {}}, "one for each of the 2 strata"),
        ({"x": {"level": 1}}, "the stratum 'x'"),
    ]:
        with pytest.raises(ValueError, match=reason):
            rl.Plan(["thompson"], [0.6, 0.4], 60, strata=wrong)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"model": {}}, "need accrual"),
        ({"model": {"accrual": 15, "levels": [0.5, 0.5]}}, "each key of model"),
        ({"delay": 5}, "take no delay"),
        ({"accrual": {"rate": 10, "response_time": 3}}, "take no delay"),
        ({"test": "wald"}, "use LogRank"),
        ({"guard": (0.1, 0.9)}, "binary responses only"),
        ({"response": "normal"}, "model is for ordinal and survival"),
        ({"response": "normal", "model": {}, "events": 30}, "survival"),
        ({"means": rl.Survival(17, 12, accrual=5)}, "leave them out"),
    ],
)
def test_a_survival_plan_refuses_what_it_cannot_honor(settings, reason):
    usual = {"means": [17, 12], "n": 60, "response": "survival", "model": {"accrual": 15}}
    with pytest.raises(ValueError, match=reason):
        rl.Plan(["thompson"], **usual | settings)
