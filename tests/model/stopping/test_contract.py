"""What every stopping rule must satisfy. Rules are found among rarlab's exports, never listed."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import rarlab as rl
from rarlab.model.stopping.contract import Stopping
from tests.marks import slow_if
from tests.truth import assert_within_errors

KINDS = [getattr(rl, name) for name in rl.__all__]
RULES = [kind() for kind in KINDS if isinstance(kind, type) and issubclass(kind, Stopping)]
assert {rl.Posterior, rl.Spending} <= set(map(type, RULES))  # with none, every test would skip
MANY_ARMS = [
    rl.CompleteRandomization((3, 1, 2)),
    rl.PermutedBlocks(6, (3, 1, 2)),
    rl.Thompson(0.5, 0.1),
    rl.Thompson(0.2, control_share=0.4),
    rl.DBCD(gamma=100),
    rl.RandomizedPlayTheWinner(),
    rl.DropTheLoser(),
    rl.Gittins(0.9),
]
MONITORED = ["reject", "n_mean", "n_sd", "stop_early", "win_a", "win_b", "patients_a", "patients_b"]

every_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: type(rule).__name__)


def trial_of(rule, design=None, **settings):
    return rl.Trial(design or rl.YiWang(), 60, **{"looks": 3, "stopping": rule} | settings)


@every_rule
def test_simulation_agrees_with_exact_and_the_looks_add_up(rule):
    trial, truth = trial_of(rule, update_every=10), rl.Binary([0.75, 0.3, 0.4], 0.4)
    exact, simulated = rl.exact(trial, truth), rl.simulate(trial, truth, reps=60_000, seed=1)
    usual = ["share_a", "share_a_sd", "share_best", "total_response", "bias", "mse", "blocks"]
    assert_within_errors(simulated.summary, exact.summary, MONITORED + usual, truth_error=2e-5)
    by_look = ["stop", "superiority", "inconclusive", "win_a", "drop_a", "drop_b"]
    assert_within_errors(simulated.looks, exact.looks, by_look, truth_error=2e-5)
    assert_within_errors(simulated.imbalance(), exact.imbalance(), ["mean"])
    assert_within_errors(
        simulated.share_below(0.45), exact.share_below(0.45), ["probability"], 2e-5
    )
    looks, summary = exact.looks.groupby("row"), exact.summary
    assert looks["stop"].sum().to_numpy() == pytest.approx(1)
    assert looks["superiority"].sum().to_numpy() == pytest.approx(summary["reject"])
    assert exact.imbalance()["mean"].to_numpy() == pytest.approx(
        summary["patients_a"] - summary["patients_b"]
    )


@every_rule
def test_lower_is_the_mirror_image(rule):
    deaths = rl.exact(trial_of(rule, better="lower"), rl.Binary(0.2, 0.5)).summary
    survival = rl.exact(trial_of(rule), rl.Binary(0.8, 0.5)).summary
    assert deaths[MONITORED].to_numpy() == pytest.approx(survival[MONITORED].to_numpy(), abs=1e-12)
    assert deaths["win_a"][0] > 0.3


@pytest.mark.parametrize(
    ("rule", "design"),
    # A design sees only that an arm is dropped, so one rule serves the quick run for most designs.
    [
        pytest.param(rule, x, marks=[pytest.mark.slow] * (rule != rl.Spending() and at > 0))
        for rule in RULES
        for at, x in enumerate(MANY_ARMS)
    ],
    ids=str,
)
def test_a_dropped_arm_gets_no_more_patients(rule, design):
    rule = replace(
        rule, **({"futility": 0.0} if isinstance(rule, rl.Spending) else {"inferiority": 0.15})
    )
    groups = 1 if isinstance(design, rl.PermutedBlocks | rl.DropTheLoser) else 7
    trial = trial_of(rule, design, update_every=groups)
    kept = rl.simulate(trial, rl.Binary(0.5, 0.35, 0.45), reps=300, histories=300, seed=2).histories
    at_looks = kept[kept.filter(regex="patients_").sum(axis=1) % 20 == 0]
    below, drops = trial.boundaries_for(3)["drop_below"][0] - 1e-9, 0
    for _, rows in at_looks.groupby("trial"):
        for arm in "abc":
            if rows[f"score_{arm}"].iloc[0] < below and len(rows) > 1:
                drops += 1
                assert rows[f"patients_{arm}"].nunique() == 1
    assert drops > 5


@every_rule
@pytest.mark.parametrize(
    ("stress", "raised"),
    # Rates that rise give more successes. Looks that see fewer responses stop fewer trials.
    [({"drift": 0.2}, "total_response"), ({"delay": 9}, "n_mean"), ({"missing": 0.3}, "n_mean")],
    ids=str,
)
def test_no_stress_is_ignored(rule, stress, raised):
    trial, settings = trial_of(rule, rl.DBCD()), {"reps": 2500, "seed": 3}
    found = rl.simulate(trial, rl.Binary(0.7, 0.3, 0.3, **stress), **settings)
    usual = rl.simulate(trial, rl.Binary(0.7, 0.3, 0.3), **settings).summary
    assert found.summary[raised][0] > usual[raised][0] + 4.5 * usual[f"{raised}_se"][0]


@every_rule
@pytest.mark.parametrize(
    "stress",
    slow_if(lambda x: "delay" not in x, [{"drift": 0.2}, {"delay": 9}, {"missing": 0.3}]),
    ids=str,
)
def test_workers_and_other_rows_do_not_matter(rule, stress):
    trial, settings = trial_of(rule, rl.DBCD()), {"reps": 2500, "seed": 3}
    found = rl.simulate(trial, rl.Binary(0.7, 0.3, 0.3, **stress), **settings)
    with ThreadPoolExecutor(3) as pool:
        sent, rows = pickle.loads(pickle.dumps(trial)), rl.Binary([0.7, 0.1], 0.3, 0.3, **stress)
        assert rl.simulate(sent, rows, executor=pool, **settings).summary[:1].equals(found.summary)


@every_rule
def test_calibration_holds_the_level_and_is_saved(rule, tmp_path):
    valid = rl.calibrate(trial_of(rule, rl.Thompson(floor=0.2), update_every=10), alpha=0.03)
    rates = np.linspace(0, 1, 401)
    errors = rl.exact(valid, rl.Binary(rates, rates)).summary["reject"]
    assert 0.024 < errors.max() <= valid.size + 1e-12 <= 0.03 + 1e-12
    assert valid.size == pytest.approx(errors.max(), rel=1e-3)
    valid.save(tmp_path / "trial")
    loaded = rl.load(tmp_path / "trial")
    assert (loaded, loaded.size) == (valid, valid.size)
    assert rl.calibrate(loaded) == valid


@every_rule
def test_every_parameter_is_checked(rule):
    for name in vars(rule):
        for bad in (float("nan"), "nonsense"):
            with pytest.raises((ValueError, TypeError), match=rf"^{name}\b"):
                type(rule)(**{name: bad})
