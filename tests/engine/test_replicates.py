"""Each simulated trial's result and each patient's course, against the summary and the design."""

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from rarlab import reports
from tests.truth import assert_near

PAIRS, RUNS = rl.PermutedBlocks(2), {"reps": 3000, "seed": 1, "replicates": True}
MONITORED = rl.Trial(rl.Thompson(floor=0.1), 60, looks=3, stopping=rl.Posterior(0.9))


@pytest.mark.parametrize(
    ("trial", "truth"),
    [
        (rl.Trial(rl.DBCD("neyman"), 40, better="lower"), rl.Normal([0.5, -0.5], 0)),
        (rl.Trial(rl.Thompson(burn_in=3), 45), rl.Binary(0.8, 0.2, 0.4)),
        (MONITORED, rl.Binary(0.6, 0.5, 0.3, delay=2)),
    ],
)
def test_the_replicates_add_up_to_the_summary(trial, truth):
    found = rl.simulate(trial, truth, **RUNS)
    plain = rl.simulate(trial, truth, **RUNS | {"replicates": False})
    assert found.summary.equals(plain.summary)
    assert plain.replicates.empty
    for row, trials in found.replicates.groupby("row"):
        summary = found.summary.loc[row]
        assert trials["trial"].tolist() == list(range(3000))
        assert (trials["reason"] == "superiority").mean() == pytest.approx(summary["reject"])
        assert trials["n"].mean() == pytest.approx(summary.get("n_mean", trial.n))
        for arm in "abc"[: truth.arms]:
            won = trials[f"verdict_{arm}"] == "superior"
            assert won.mean() == pytest.approx(summary[f"win_{arm}"])
            shares = trials[f"patients_{arm}"] / trials["n"]
            assert shares.mean() == pytest.approx(summary[f"share_{arm}"])
    biases = found.summary.filter(regex="^bias_[ab]$" if truth.arms > 2 else "^bias$")
    assert found.estimation()["bias"].tolist() == pytest.approx(biases.to_numpy().ravel(), abs=2e-3)


def test_estimation_with_equal_arms_is_that_of_student():
    found = rl.simulate(PAIRS, rl.Normal(1, 0, sd=2), n=[10, 20], **RUNS | {"reps": 20_000})
    table, z = found.estimation(0.9), stats.norm.ppf(0.95)
    each = np.array([5, 10])
    error, freedom = 2 * np.sqrt(2 / each), 2 * each - 2
    expected = {"bias": 0, "rmse": error, "coverage": 1 - 2 * stats.t.sf(z, freedom)}
    expected["width"] = 2 * z * error * stats.chi.mean(freedom) / np.sqrt(freedom)
    for name, value in expected.items():
        assert_near(table[name], value, table[f"{name}_se"])
    with pytest.raises(ValueError, match="replicates=True"):
        rl.simulate(PAIRS, rl.Normal(1, 0), n=10).estimation()


def test_the_usual_interval_under_thompson_sampling_has_the_reference_coverage():
    design = rl.Thompson(floor=0.05, burn_in=5, sd=1)
    table = rl.simulate(
        design, rl.Normal([0, 0.3], 0), n=200, **RUNS | {"reps": 20_000}
    ).estimation()
    assert_near(table["coverage"], [0.9130, 0.9340], np.hypot(table["coverage_se"], 0.0006))
    assert table["bias"][1] == pytest.approx(0.061, abs=0.006)


@pytest.mark.parametrize("every", [1, 5])
def test_each_patient_has_the_design_s_probabilities(every):
    trial = rl.Trial(rl.RandomizedPlayTheWinner(), 20, update_every=every)
    found = rl.simulate(trial, rl.Binary(0.7, 0.4, missing=0.2), reps=4, histories=4, seed=1)
    assert len(found.histories) == 80 / every
    assert found.patients["response"].isna().any()
    for _, course in found.patients.groupby("trial"):
        for_a = (course["arm"] == "A") == course["response"]
        seen, balls = course["response"].notna().cumsum(), for_a.cumsum()
        after = np.r_[0.5, (1 + balls) / (2 + seen)]
        assert course["probability_a"].tolist() == pytest.approx(
            after[np.arange(20) // every * every]
        )
    last = found.patients[found.patients["patient"] % every == 0].reset_index()
    assert last["probability_b"].equals(found.histories["probability_b"])


def test_a_trial_s_patients_give_its_estimates():
    found = rl.simulate(MONITORED, rl.Normal(1, 0.5, 0), **RUNS | {"reps": 300, "histories": 300})
    means = found.patients.pivot_table("response", "trial", "arm", observed=True).to_numpy()
    assert means == pytest.approx(found.replicates.filter(like="estimate").to_numpy())


def test_a_table_takes_each_arm_s_coverage_and_no_error_is_mere_rounding():
    found = rl.simulate(rl.PermutedBlocks(3), rl.Normal(1, 0, 0), n=30, **RUNS)
    table = reports.table(found, ["share_b", "coverage"])
    assert table["Share on B"].tolist() == ["0.333"] * 2
    shown = [float(cell.split()[0]) for cell in table["Coverage"]]
    assert shown == pytest.approx(found.estimation()["coverage"].tolist(), abs=5e-4)
    assert "0.3333333" not in repr(found)
