"""Following a real trial through its looks."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from rarlab.analysis import randomization
from tests.model.stopping.test_monitored import ARREST
from tests.monitored import chances_of_best, judge, log_of, score

THREE = rl.Trial(
    rl.Thompson(floor=0.1), 36, update_every=9, looks=3, stopping=rl.Posterior(0.97, 0.05)
)


def test_arrest_stops_at_its_first_look(tmp_path):
    data = log_of("a" * 15 + "z" * 15, "1" * 6 + "0" * 8 + "?" + "1" + "0" * 14)
    found = rl.next_allocation(data, ARREST)
    assert found.probabilities is None
    assert found.looks["value"][0] == pytest.approx(chances_of_best((7, 9), (2, 15))[0])
    assert found.looks["verdict"].tolist() == ["superior", "dropped"]
    ARREST.save(tmp_path / "trial")
    data.log[["arm", "outcome"]].to_csv(tmp_path / "log.csv", index=False)
    command = ["next", str(tmp_path / "log.csv"), "--trial", str(tmp_path / "trial")]
    printed = CliRunner().invoke(cli.main, command).output
    assert "stopped at look 1" in printed
    assert "Probabilities" not in printed
    assert (
        json.loads(CliRunner().invoke(cli.main, [*command, "--json"]).stdout)["looks"][0]["n"] == 30
    )


def test_a_dropped_arm_leaves_the_held_probabilities():
    arms, outcomes = "abz" * 4, "101" + "100" + "001" + "101"
    found = rl.next_allocation(log_of(arms, outcomes), THREE)
    assert found.looks["verdict"].tolist() == ["continues", "dropped", "continues"]
    assert found.looks["value"][1] == pytest.approx(
        chances_of_best((4, 2), (1, 5), (4, 2))[1], abs=1e-5
    )
    assert found.probabilities == pytest.approx((0.5, 0, 0.5), abs=1e-6)
    wrong = rl.next_allocation(log_of(arms + "b", outcomes + "1"), THREE)
    assert "was dropped at look 1" in wrong.warnings[-1]
    analysis = rl.analyze(log_of(arms, outcomes), THREE, reps=500, seed=1)
    assert (analysis.planned.rejects, len(analysis.intervals)) == (None, 2)


def test_a_log_that_passes_a_stop_is_tested_as_far_as_the_stop():
    trial, data = replace(ARREST, n=20, looks=2, update_every=10), log_of("az" * 6, "10" * 6)
    assert "goes on for 2 patient(s)" in rl.next_allocation(data, trial).warnings[-1]
    found, stopped = (rl.analyze(x, trial) for x in (data, log_of("az" * 5, "10" * 5)))
    assert (found.randomization.observed, found.interval) == (1, stopped.interval)


def test_a_stratified_look_is_the_cochran_mantel_haenszel_statistic():
    trial = rl.Trial(rl.PermutedBlocks(4), 16, test=rl.CMH(), looks=2, stopping=rl.Spending())
    found = rl.next_allocation(log_of("azaz" * 2, "1010" + "1110"), trial).looks
    assert found["value"][0] == pytest.approx((1 + 0.5) / np.sqrt(1 / 3 + 1 / 4))


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("outcomes", ["10101101", "11000110"])
def test_the_randomization_test_replays_the_rule_and_is_valid(alternative, outcomes, monkeypatch):
    rule = rl.Spending("pocock", futility=-0.5)
    trial = rl.Trial(
        rl.CompleteRandomization(), 8, test=rl.Score(0.3, alternative), looks=(4, 6), stopping=rule
    )

    def run(arms):
        for look, n in enumerate((4, 6, 8)):
            pairs = list(zip(arms[:n], map(int, outcomes), strict=False))
            table = [(sum(y for x, y in pairs if x == arm), arms[:n].count(arm)) for arm in "az"]
            if (verdict := judge(trial, look, table, [0, 1])[0]) is not None or n == 8:
                return "".join(arms[:n]), verdict, table

    endings = [run(arms) for arms in product("az", repeat=8)]
    logs = {arms: log_of(arms, outcomes[: len(arms)]) for arms, *_ in endings if len(set(arms)) > 1}
    exact = {arms: rl.randomization_test(data, trial).pvalue for arms, data in logs.items()}
    pvalues = np.array([exact.get(arms, 1) for arms, *_ in endings])
    assert all((pvalues <= level + 1e-12).mean() <= level + 1e-12 for level in pvalues)

    def lead(table):
        difference = (
            0
            if np.isnan(score(table, 0))
            else table[0][0] / table[0][1] - table[1][0] / table[1][1]
        )
        return difference if alternative == "greater" else abs(difference)

    arms, _, table = max((x for x in endings if len(x[0]) == 8), key=lambda x: lead(x[2]))
    extreme = [
        lead(x) >= lead(table) - 1e-9 if len(y) == 8 else won in ({0}, {1}) for y, won, x in endings
    ]
    assert exact[arms] == pytest.approx(np.mean(extreme))
    monkeypatch.setattr(randomization, "_MOST_STATES", 0)
    for each in (arms, *list(logs)[::25]):
        drawn = rl.randomization_test(logs[each], trial, reps=20_000, seed=1)
        assert abs(drawn.pvalue - exact[each]) <= 4.5 * drawn.pvalue_se + 1e-4
