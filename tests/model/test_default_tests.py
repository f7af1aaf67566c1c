"""Each public call keeps the default test that it was released with."""

import pytest

import rarlab as rl

TRUTH = rl.Binary(0.7, 0.35)


@pytest.mark.parametrize(
    ("trial", "evaluated", "compared"),
    [
        (rl.Trial(rl.YiWang(), 20), rl.Wald(), rl.Score()),
        (rl.Trial(rl.BlockedRAR(), 20), rl.CMH(), rl.CMH()),
        (rl.Trial(rl.YiWang(), 20, looks=2, stopping=rl.Spending()), rl.Score(), rl.Score()),
        (rl.Trial(rl.YiWang(), 20, noninferiority=0.1), *[rl.Score(0.025, "greater")] * 2),
    ],
    ids=str,
)
def test_a_trial_that_names_no_test(trial, evaluated, compared):
    few = {"reps": 200, "seed": 1}
    assert rl.simulate(trial, TRUTH, **few).test == evaluated
    (test,) = rl.compare(trial, TRUTH, calibrate=False, max_exact=0, **few).tests.values()
    assert test == compared


def test_three_calls_give_three_powers_and_agree_once_the_test_is_named():
    trial = rl.Trial(rl.YiWang(), 60)
    plan = rl.Plan([trial.design], [0.7, 0.35], 60).compare()
    results = rl.evaluate(trial, TRUTH), rl.compare(trial, TRUTH), plan
    powers = [each.summary["power"][0] for each in results]
    (best,) = plan.tests.values()
    assert isinstance(best, rl.Conditional)
    tests = rl.Wald(), rl.calibrate(trial.design, rl.Score(), n=60), best
    named = [rl.exact(trial.design, TRUTH, n=60, test=x).summary["power"][0] for x in tests]
    assert powers == pytest.approx(named, abs=1e-9)
    assert powers[1] < powers[2] < powers[0]
    assert rl.max_size(trial) > 0.05  # which is why the first is the highest
