"""A Trial goes through every call, and gives what its keywords give."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from tests.model.designs.test_contract import own_rule
from tests.model.designs.test_storage import rewrite

TRUTH, TEST = rl.Binary(0.75, 0.25), rl.Score(0.1, "greater")
RUNS = {"reps": 600, "seed": 1}
GROUPED = rl.Trial(rl.Thompson(), 24, test=TEST, update_every=4)
SAMPLE = Path(__file__).parents[1] / "saved" / "format-2-trial.rarlab"
CALLS = {
    "simulate": lambda x, **more: rl.simulate(x, TRUTH, **RUNS, **more).summary,
    "evaluate": lambda x, **more: rl.evaluate(x, TRUTH, **RUNS, **more).summary,
    "compare": lambda x, **more: rl.compare(x, TRUTH, **RUNS, **more).summary,
    "size_curve": lambda x, **more: rl.size_curve(x, **RUNS, **more),
    "max_size": lambda x, **more: pd.Series(rl.max_size(x, **RUNS, **more)),
    "calibrate": lambda x, **more: pd.Series(rl.calibrate(x, **RUNS, **more).size),
}


def log_of(arms, outcomes, column="outcome"):
    return rl.read_trial(
        pd.DataFrame({"arm": list(arms), column: outcomes}), control="B", outcome=column
    )


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_keywords_are_shorthand_and_cannot_be_given_twice(call):
    keywords = {"n": 24, "test": TEST, "update_every": 4}
    assert call(GROUPED).equals(call(rl.Thompson(), **keywords))
    for name, value in keywords.items():
        with pytest.raises(ValueError, match=f"{name} cannot be given beside a Trial"):
            call(GROUPED, **{name: value})
    with pytest.raises(TypeError, match="n is missing"):
        call(rl.Thompson())


def test_trials_in_a_dict_may_differ_in_everything():
    trials = {"grouped": GROUPED, "deaths": rl.Trial(rl.YiWang(), 30, better="lower")}
    for call in (rl.evaluate, rl.compare):
        together = call(trials, TRUTH, **RUNS).summary
        for row, (name, trial) in enumerate(trials.items()):
            alone = call({name: trial}, TRUTH, **RUNS).summary
            pd.testing.assert_series_equal(together.iloc[row], alone.iloc[0], check_names=False)
    result = rl.simulate(trials, TRUTH, histories=2, **RUNS)
    assert result.update_every == {"grouped": 4, "deaths": 1}
    assert result.allocation.sum().tolist() == pytest.approx([1, 1])
    assert result.histories.groupby("row")["block"].max().tolist() == [6, 30]
    methods = rl.compare(trials, TRUTH, **RUNS).methods()
    assert all(x in methods for x in ("It had 30 patients.", "every 4 patients", "Lower responses"))
    valid = rl.calibrate(trials, **RUNS)
    assert valid == {name: rl.calibrate(trial, **RUNS) for name, trial in trials.items()}
    assert set(rl.sample_size(trials, TRUTH, max_n=20, **RUNS)) == set(trials)


def test_a_calibrated_trial_has_its_size_until_it_is_changed():
    valid = rl.calibrate(rl.Trial(rl.Thompson(), 30, test=rl.Score()), 0.1)
    assert 0.08 < valid.size == rl.max_size(valid) <= 0.1
    assert replace(valid, n=40).size is None


def test_sample_size_varies_a_trials_n():
    found = rl.sample_size(GROUPED, TRUTH, calibrate=True, **RUNS)
    keywords = rl.sample_size(
        rl.Thompson(), TRUTH, test=TEST, update_every=4, calibrate=True, **RUNS
    )
    assert found.curve.equals(keywords.curve)
    assert found.trial == replace(GROUPED, n=found.n, test=found.test)


def test_a_sweep_changes_a_trial_or_its_design(tmp_path):
    grid = {"update_every": [2, 6], "power": [0.5], "n": [18, 24]}
    for _ in range(2):  # the second time from the folder
        table = rl.sweep({"mine": GROUPED}, grid, TRUTH, folder=tmp_path, **RUNS)
        for row in table.itertuples():
            trial = rl.Trial(rl.Thompson(0.5), row.n, test=TEST, update_every=row.update_every)
            assert row.share_a == rl.evaluate(trial, TRUTH, **RUNS).summary["share_a"][0]
    assert (len(table), set(table["design"])) == (4, {"mine"})
    made = rl.sweep(rl.Trial, {"design": [rl.YiWang()], "better": ["lower"]}, TRUTH, n=20)
    assert made["share_a"][0] < 0.5
    with pytest.raises(ValueError, match="no setting 'gamma'"):
        rl.sweep(GROUPED, {"gamma": [0.1]}, TRUTH)


@pytest.mark.parametrize(
    "design",
    [rl.DBCD(), rl.PlayTheWinner(), own_rule, rl.solve_crdp(20), rl.solve_blocked(20, 3, 0.02)],
    ids=str,
)
def test_death_rates_mirror_survival_rates_exactly(design):
    deaths = rl.Trial(design, 20, test=rl.Fisher(0.2, "less"), better="lower")
    survival = rl.Trial(design, 20, test=rl.Fisher(0.2, "greater"))
    found = rl.exact(deaths, rl.Binary(0.2, 0.3)).summary.iloc[0]
    mirror = rl.exact(survival, rl.Binary(0.8, 0.7)).summary.iloc[0]
    same = ["share_a", "share_best", "reject", "mse", "blocks"]
    assert found[same].tolist() == pytest.approx(mirror[same].tolist(), abs=1e-12)
    assert (found["mean_a"], found["share_a"] > 0.5) == (0.2, True)
    assert found["bias"] == pytest.approx(-mirror["bias"])
    assert found["total_response"] == pytest.approx(20 - mirror["total_response"])
    curves = [rl.size_curve(trial)["size"].to_numpy() for trial in (deaths, survival)]
    assert curves[0] == pytest.approx(curves[1][::-1], abs=1e-12)


def test_the_mirror_reaches_many_arms_utilities_and_zones():
    def both(design, harms, goods, call):
        return call(rl.Trial(design, 24, better="lower"), harms), call(rl.Trial(design, 24), goods)

    harms, goods = rl.Binary(0.25, 0.5, 0.75, delay=3), rl.Binary(0.75, 0.5, 0.25, delay=3)
    low, high = both(rl.Thompson(), harms, goods, lambda *x: rl.simulate(*x, **RUNS).summary)
    assert low.filter(regex="share|reject").equals(high.filter(regex="share|reject"))
    harms, blocked = rl.Binary(0.25, 0.75), rl.solve_blocked(24, 3, 0.02)
    for kind in ("raw", "true"):
        low, high = both(blocked, harms, TRUTH, lambda *x: rl.simulate(*x, **RUNS))
        pd.testing.assert_frame_equal(low.utility(3, 0.02, kind), high.utility(3, 0.02, kind))
    low, high = both(rl.YiWang(), harms, TRUTH, lambda *x: rl.zones(*x, **RUNS).summary)
    pd.testing.assert_frame_equal(low.iloc[:, 4:], high.iloc[:, 4:])
    assert low["worse_median"][0] < low["n_star"][0] / 2


def test_a_log_is_followed_in_its_groups():
    """After the burn-in the coin is fair to the end of the group, and then it is held."""
    arms, outcomes = "ABAABA", [1, 0, 1, 1, 0, 0]
    held = rl.Thompson().probabilities((3, 0), (3, 1))
    for count, expected in {2: [0.5, 0.5], 3: [0.5, 0.5], 4: held, 6: held}.items():
        found = rl.next_allocation(log_of(arms[:count], outcomes[:count]), GROUPED)
        assert found.probabilities == pytest.approx(expected)


def test_the_randomization_test_of_a_grouped_trial_agrees_with_brute_force():
    outcomes, given = np.array([1, 0, 1, 1, 0, 0, 1, 0]), np.array([1, 0, 1, 1, 0, 0, 1, 1], bool)
    urn, tail = rl.RandomizedPlayTheWinner(), 0.0

    def difference(on_a):
        return outcomes[on_a].mean() - outcomes[~on_a].mean() if 0 < on_a.sum() < 8 else 0

    for on_a in np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(bool):
        first = on_a[:4]
        counts = [outcomes[:4][x].sum() for x in (first, ~first)], [first.sum(), (~first).sum()]
        chance = urn.probabilities(*counts)[(~on_a[4:]).astype(int)].prod() / 16
        tail += chance * (difference(on_a) >= difference(given) - 1e-12)
    data, trial = (
        log_of(np.where(given, "A", "B"), outcomes),
        rl.Trial(urn, 8, test=TEST, update_every=4),
    )
    found = rl.analyze(data, trial, seed=1).randomization
    assert found.alternative == "greater"
    assert abs(found.pvalue - tail) < 4 * found.pvalue_se
    with pytest.raises(ValueError, match="alternative cannot be given beside a Trial"):
        rl.randomization_test(data, trial, alternative="less")


def test_a_log_of_deaths_mirrors_one_of_survival():
    arms, alive = "ABAABABA", np.array([1, 0, 1, 1, 0, 0, 1, 1])
    deaths = rl.Trial(rl.DBCD(burn_in=1), 9, test=rl.Score(alternative="less"), better="lower")
    survival = rl.Trial(rl.DBCD(burn_in=1), 9, test=rl.Score(alternative="greater"))
    died, survived = log_of(arms, 1 - alive, "died"), log_of(arms, alive, "survived")
    found = rl.next_allocation(died, deaths)
    assert found.probabilities == rl.next_allocation(survived, survival).probabilities
    assert (len(died.warnings), found.warnings) == (1, ())
    assert "fewer are better" in repr(found)
    assert "looks like a good outcome" in rl.next_allocation(survived, deaths).warnings[0]
    low, high = rl.analyze(died, deaths), rl.analyze(survived, survival)
    assert low.randomization.pvalue == pytest.approx(high.randomization.pvalue)
    assert low.unconditional_pvalue == pytest.approx(high.unconditional_pvalue)
    assert low.effects["effect"][0] == pytest.approx(-high.effects["effect"][0])


@pytest.mark.parametrize(
    "trial",
    [
        GROUPED,
        rl.Trial(rl.solve_crdp(12), 12, better="lower"),
        rl.Trial(rl.DBCD("neyman"), 30, test=rl.ZTest(sd=(1, 2)), adjust="none"),
        rl.calibrate(rl.Trial(rl.YiWang(), 20, test=rl.Fisher(0.1))),
    ],
    ids=repr,
)
def test_a_trial_comes_back_whole(trial, tmp_path):
    trial.save(tmp_path / "protocol")
    loaded = rl.load(tmp_path / "protocol")
    assert (loaded, repr(loaded), loaded.size) == (trial, repr(trial), trial.size)
    if trial.size:
        assert (loaded.size.at, loaded.test.size) == (trial.size.at, trial.size)
        assert rl.calibrate(loaded) == trial


def test_format_2_still_opens():
    trial = rl.load(SAMPLE)
    assert trial.design == rl.Thompson(0.5, 0.1)
    assert (trial.n, trial.update_every, trial.better) == (40, 1, "lower")
    assert trial.size == pytest.approx(rl.max_size(trial))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda trial: trial["test"].update({"class": "DBCD"}), "the test must be one of"),
        (lambda trial: trial.update(n=-1), "n must be"),
        (lambda trial: trial.update(size=[2, 0, 0]), "size must be"),
        (lambda trial: trial.update(unknown=1), "unknown"),
    ],
)
def test_a_saved_trial_is_checked_as_a_new_one_is(change, message, tmp_path):
    GROUPED.save(file := tmp_path / "protocol")
    rewrite(file, lambda header: change(header["trial"]))
    with pytest.raises(ValueError, match=f"cannot be loaded.*{message}"):
        rl.load(file)
    with pytest.raises(TypeError, match="holds code"):
        rl.Trial(own_rule, 9).save(file)


def test_the_commands_take_a_saved_trial(tmp_path):
    GROUPED.save(protocol := tmp_path / "protocol.rarlab")
    (log := tmp_path / "log.csv").write_text("arm,outcome\nA,1\nB,0\nA,1\n")

    def run(command, *more):
        arguments = [command, str(log), "--trial", str(protocol), "--control", "B", "--json", *more]
        return CliRunner().invoke(cli.main, arguments)

    assert json.loads(run("next").stdout)["probabilities"] == [0.5, 0.5]
    assert json.loads(run("analyze").stdout)["alternative"] == "greater"
    assert "n cannot be given beside a Trial" in run("next", "--n", "30").output


@pytest.mark.parametrize("name", ["design", "n", "test", "update_every", "adjust", "better"])
def test_every_setting_is_checked(name):
    for bad in (0, "nonsense", float("nan")):
        with pytest.raises((ValueError, TypeError), match=name):
            replace(GROUPED, **{name: bad})


def test_a_monitored_trial_in_format_2_still_opens():
    trial = rl.load(SAMPLE.with_name("format-2-monitored.rarlab"))
    design, rule = rl.Thompson(floor=0.2, prior=(2, 1)), rl.Posterior(0.97584, versus="control")
    more = {"update_every": 10, "looks": (20, 30), "better": "lower"}
    assert trial == rl.Trial(design, 40, stopping=rule, **more)
    assert trial.size == pytest.approx(rl.max_size(trial))
