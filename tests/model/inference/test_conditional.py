"""The conditional test, by enumeration."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import rarlab as rl
from tests.model.designs.test_contract import EXACT, SOLVED
from tests.monitored import score
from tests.truth import assert_within_errors, counts, final_tables

RATES = np.linspace(0, 1, 201)
TRUTH = rl.Binary(0.7, 0.35)


@pytest.mark.parametrize("design", EXACT + SOLVED, ids=str)
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_it_is_valid_under_every_exact_design(design, alternative):
    trial = rl.Trial(design, getattr(design, "n", 17), test=rl.Conditional(0.2, alternative))
    plain, raised = (
        rl.exact(x, rl.Binary(RATES, RATES)).summary["reject"] for x in (trial, rl.calibrate(trial))
    )
    assert 0 < plain.max() <= raised.max() + 1e-12 <= 0.2 + 2e-12


@pytest.mark.parametrize("side", [0, 1])
def test_it_rejects_where_the_p_value_by_brute_force_is_small(side):
    design = rl.RandomizedPlayTheWinner()

    def chance_of_a(history):
        s_a, n_a, s_b, n_b = counts(history)
        return (1 + s_a + n_b - s_b) / (2 + n_a + n_b)

    def statistic(table):
        z = np.nan_to_num(score((table[:2], table[2:]), 0))
        return z if side else abs(z)

    by_total = defaultdict(list)
    for table, chance in final_tables(chance_of_a, (0.5, 0.5), 8).items():
        by_total[table[0] + table[2]].append((statistic(table), chance))
    power = 0.0
    for table, chance in final_tables(chance_of_a, (0.8, 0.3), 8).items():
        values, chances = np.transpose(by_total[table[0] + table[2]])
        power += chance * (
            chances[values >= statistic(table) - 1e-11].sum() <= 0.15 * chances.sum()
        )
    test = rl.Conditional(0.15, "greater" if side else "two-sided")
    found = rl.exact(design, rl.Binary(0.8, 0.3), n=[5, 8], test=test)
    assert found.summary["reject"][1] == pytest.approx(power, abs=1e-12)


def test_its_table_is_the_rule_and_is_saved(tmp_path):
    trial = rl.Trial(rl.Thompson(), 40, test=rl.Conditional(), update_every=8, better="lower")
    valid = rl.calibrate(trial)
    valid.save(tmp_path / "trial")
    assert rl.load(tmp_path / "trial") == valid
    printed = replace(trial, test=rl.Conditional(critical=valid.test.table()["critical"]))
    assert rl.max_size(printed) == pytest.approx(valid.size, abs=1e-12)
    exact = rl.exact(trial, TRUTH).summary
    assert_within_errors(rl.simulate(trial, TRUTH, seed=1).summary, exact, ["reject"])


def test_simulated_thresholds_hold_on_fresh_trials():
    rates = np.array([0.07, 0.33, 0.66, 0.93])
    for design, stress in ((rl.DropTheLoser(), {}), (rl.Thompson(), {"delay": 4})):
        trial = rl.Trial(design, 50, test=rl.Conditional())
        found = rl.evaluate(trial, rl.Binary(rates, rates, **stress), reps=20_000, seed=1)
        assert (found.summary["reject"] < 0.05 + 3 * found.summary["reject_se"]).all()
        assert 0.04 < found.test.size < 0.05 + 5 * found.test.size.se


@pytest.mark.parametrize(
    ("scenario", "test", "message"),
    [
        (rl.Binary(0.5, 0.4, 0.3), rl.Conditional(), "two arms"),
        (rl.Normal(1, 0), rl.Conditional(), "binary"),
        (TRUTH, rl.Conditional(critical=[2] * 10), "for n=9, not for n=20"),
    ],
)
def test_what_it_cannot_serve_is_refused(scenario, test, message):
    with pytest.raises(ValueError, match=message):
        rl.simulate(rl.CompleteRandomization(), scenario, n=20, test=test)
    with pytest.raises(ValueError, match="until it meets a design"):
        rl.Power(rl.Conditional(), TRUTH, 0.8)
