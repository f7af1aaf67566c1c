import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import METRICS, assert_within_errors

RATES = rl.Binary(0.6, 0.4)
FAIR = rl.CompleteRandomization()


@pytest.mark.parametrize("evaluate", [rl.exact, rl.simulate])
def test_rows_come_in_the_order_given_and_ignore_each_other(evaluate):
    seed = {"seed": 7, "reps": 3000} if evaluate is rl.simulate else {}
    rates = np.linspace(1, 0, 21)
    many = evaluate(
        {"z": FAIR, "y": rl.YiWang()}, rl.Binary(rates, 0.4), n=[130, 20], **seed
    ).summary
    assert many["design"].tolist() == ["z"] * 42 + ["y"] * 42
    assert many["mean_a"].tolist() == [*rates.repeat(2)] * 2
    assert many["n"].tolist() == [130, 20] * 42
    for row in (78, 79):
        alone = evaluate({"y": rl.YiWang()}, rl.Binary(rates[18], 0.4), n=many["n"][row], **seed)
        ours, theirs = (x.select_dtypes("number").to_numpy() for x in (alone.summary, many))
        assert abs(ours[0] - theirs[row]).max() <= (0 if seed else 1e-12)


def test_evaluate_is_exact_where_it_can_be():
    def method(scenario, n):
        return rl.evaluate(rl.YiWang(), scenario, n=n, reps=100).summary["method"][0]

    assert method(RATES, 50) == method(rl.Binary(0.9, 0.1), 401) == "exact"
    assert method(RATES, 5000) == method(rl.Normal(1, 0), 50) == "simulated"


def test_a_drawn_seed_is_recorded_and_reproduces_the_run():
    first, other = (rl.simulate(FAIR, RATES, n=30) for _ in range(2))
    assert first.seed != other.seed
    assert rl.simulate(FAIR, RATES, n=30, seed=first.seed).summary.equals(first.summary)
    assert (first.design, first.test, first.reps, first.version) == (
        FAIR,
        rl.Wald(),
        10_000,
        rl.__version__,
    )


def test_standard_errors_are_the_spread_between_seeds():
    runs = [
        rl.simulate(rl.YiWang(), rl.Exponential(3, 2), n=30, reps=700, seed=seed)
        for seed in range(300)
    ]
    for metric in METRICS:
        values, errors = (
            np.array([run.summary[key][0] for run in runs]) for key in (metric, f"{metric}_se")
        )
        assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4.5 / np.sqrt(2 * 299))


@pytest.mark.parametrize(
    "scenario", [rl.Normal(1e9 + 1, 1e9, sd=(2, 1)), rl.Exponential(2, 1)], ids=str
)
def test_continuous_closed_forms(scenario):
    n, on_a = 6, np.arange(1, 6)
    chances = stats.binom.pmf(on_a, n, 0.5)  # of the trials with no empty arm
    truth = {
        "total_response": n * scenario.means.mean(),
        "bias": 0,
        "mse": chances @ (4 / on_a + 1 / (n - on_a)) / chances.sum(),
    }
    assert_within_errors(
        rl.simulate(FAIR, scenario, n=n, reps=200_000, seed=2).summary, truth, truth
    )


def test_a_large_mean_does_not_spoil_the_sample_variance():
    near, far = rl.simulate(FAIR, rl.Normal([0.5, 1e9 + 0.5], [0, 1e9]), n=40, seed=1).summary[
        "reject"
    ]
    assert far == pytest.approx(near, abs=2e-4)


@pytest.mark.parametrize("evaluate", [rl.exact, rl.simulate])
def test_a_trial_with_an_empty_arm(evaluate):
    row = evaluate(rl.rule(lambda s_a, n_a, s_b, n_b: 1), rl.Binary(1, 0), n=8).summary.loc[0]
    assert row[["share_a", "reject", "total_response"]].tolist() == [1, 0, 8]
    assert row["bias"] == pytest.approx(9 / 10 - 1 / 2 - 1)


def test_processes_give_the_same_bits():
    call = {"design": rl.YiWang(), "scenario": rl.Normal(1, 0), "n": 20, "seed": 1}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert rl.simulate(**call, executor=executor).summary.equals(rl.simulate(**call).summary)


def test_callers_can_share_the_engine():
    def run(_):
        return rl.exact(rl.YiWang(), RATES, n=110).summary

    with ThreadPoolExecutor(4) as callers:
        assert all(each.equals(run(0)) for each in callers.map(run, range(4)))


@pytest.mark.parametrize(
    ("evaluate", "work"),
    [
        (rl.exact, {"n": 600}),
        (rl.simulate, {"n": 200, "reps": 10**12}),
        (rl.simulate, {"n": 3 * 10**6}),
    ],
)
def test_long_work_stops_when_asked(evaluate, work):
    seen = []

    def interrupt(done):
        seen.append(done)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate(rl.YiWang(), RATES, progress=interrupt, **work)
    assert seen == sorted(seen)
    assert seen[-1] < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 10.5}, "n must be a whole number"),
        ({"n": "100"}, "n must be a whole number"),
        ({"n": []}, "n must be one size"),
        ({"n": range(1, 10**12)}, "n must be one size"),
        ({"n": 3}, "burn_in=2 per arm needs n of at least 4"),
        ({"n": 10**12}, "GB of memory"),
        ({"reps": 0}, "reps"),
        ({"seed": -1}, "seed"),
        ({"design": rl.DBCD}, "add parentheses"),
        ({"design": lambda *counts: 0.5}, "rl.rule"),
        ({"design": {}}, "empty"),
        ({"scenario": (0.6, 0.4)}, "scenario must be"),
        ({"test": "wald"}, "test must be"),
        ({"executor": 4}, "executor"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.evaluate(**{"design": rl.DBCD(), "scenario": RATES, "n": 20} | changes)


def test_exact_says_what_to_do_instead():
    with pytest.raises(ValueError, match=r"n=100,000 needs [\d,.]+ GB.*Use simulate"):
        rl.exact(FAIR, RATES, n=100_000)
    with pytest.raises(ValueError, match=r"needs binary responses.*Use simulate"):
        rl.exact(FAIR, rl.Normal(1, 0), n=10)


def test_kept_paths_are_the_simulated_trials():
    result = rl.simulate(
        rl.DropTheLoser(), rl.Binary([0.2, 0.8], 0.5), n=range(1, 9), reps=2500, paths=2500
    )
    assert set(np.diff(result.paths.loc[8:], axis=0).ravel()) == {0, 1}
    for row in (7, 15):
        assert np.bincount(result.paths.loc[row], minlength=9) / 2500 == pytest.approx(
            result.allocation[row]
        )


def test_an_earlier_result_serves_only_the_rows_that_are_the_same():
    designs = {"lean": rl.YiWang(), "urn": rl.DropTheLoser()}
    first = rl.evaluate(designs, RATES, n=20, reps=500, seed=1)
    changes = {}, {"seed": 2}, {"n": 22}, {"test": rl.Score()}, {"design": designs | {"lean": FAIR}}
    for change in changes:
        call = {"design": designs, "scenario": RATES, "n": 20, "reps": 500, "seed": 1} | change
        assert rl.evaluate(**call, start=first).summary.equals(rl.evaluate(**call).summary)
