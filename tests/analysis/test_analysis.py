import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import rarlab as rl
from rarlab import cli
from tests import linear_program as lp
from tests.planning.test_levels import score

ECMO, URN = rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner()


def log(arms, outcomes, **columns):
    outcomes = [None if x == "?" else float(x) for x in outcomes]
    return rl.read_trial(pd.DataFrame({"arm": list(arms), "outcome": outcomes} | columns))


def test_michigan_ecmo():
    found = rl.analyze(ECMO, URN, statistic="successes", alternative="greater")
    assert found.randomization.pvalue == pytest.approx(2 / 39)
    assert found.effects["usual_pvalue"][0] == pytest.approx(1 / 12)
    assert found.log["probability"].tolist() == pytest.approx(
        [1 / 2, 1 / 3, *((k + 1) / (k + 2) for k in range(2, 12))]
    )
    assert found.warnings == ()


def test_the_usual_tests_agree_with_r():
    strep = log("A" * 55 + "B" * 52, "1" * 38 + "0" * 17 + "1" * 17 + "0" * 35)
    row = rl.analyze(strep, rl.CompleteRandomization()).effects.loc[0]
    assert row["usual_pvalue"] == pytest.approx(0.000221770795332)  # fisher.test
    cells = [("A", 1, 12, 20), ("B", 1, 7, 21), ("A", 2, 13, 21), ("B", 2, 10, 21)]
    arms, strata, won = zip(*((a, b, k < s) for a, b, s, n in cells for k in range(n)), strict=True)
    found = rl.analyze(log(arms, won, stratum=strata), URN, alternative="greater")
    assert found.effects["usual_pvalue"][0] == pytest.approx(0.0327093880283)  # mantelhaen.test


def test_the_interval_is_newcombes():
    """Newcombe (1998), example (a), method 10."""
    data = log("A" * 70 + "B" * 80, "1" * 56 + "0" * 14 + "1" * 48 + "0" * 32)
    row = rl.analyze(data, URN, max_exact=0).effects.loc[0]
    assert [row["low"], row["high"]] == pytest.approx([0.0524, 0.3339], abs=5e-5)


def every_sequence(chance_of_a, outcomes):
    """Each allocation's probability and difference in means. `chance_of_a` gets the arms so far."""
    for arms in product("AB", repeat=len(outcomes)):
        to_a = [chance_of_a(arms[:t]) for t in range(len(arms))]
        seen = [[float(y) for a, y in zip(arms, outcomes) if a == arm and y != "?"] for arm in "AB"]  # noqa: B905
        chance = np.prod(np.where(np.array(arms) == "A", to_a, 1 - np.array(to_a)))
        yield chance, np.mean(seen[0]) - np.mean(seen[1]) if all(seen) else 0


def assert_is_brute_force(design, chance_of_a, data, outcomes, method):
    chances, values = np.array(list(every_sequence(chance_of_a, outcomes))).T
    for alternative, turn in {
        "greater": np.positive,
        "less": np.negative,
        "two-sided": abs,
    }.items():
        test = rl.randomization_test(data, design, alternative=alternative, reps=30_000, seed=1)
        truth = chances @ (turn(values) >= turn(test.observed) - 1e-12)
        assert test.method == method
        assert test.pvalue == pytest.approx(
            truth, abs=4.5 * test.pvalue_se + (1e-4 if test.reps else 1e-12)
        )


def counts(arms, outcomes):
    seen = [[float(y) for a, y in zip(arms, outcomes) if a == arm and y != "?"] for arm in "AB"]  # noqa: B905
    return [sum(x) for x in seen], [len(x) for x in seen]


@pytest.mark.parametrize(
    ("design", "outcomes"),
    [(URN, "1?0110?1"), (rl.DBCD(), "10011011"), (rl.solve_crdp(8), "1001?011")],
    ids=str,
)
def test_the_exact_test_is_the_sum_over_all_sequences(design, outcomes):
    def chance(arms):
        return design.probabilities(*counts(arms, outcomes))[0]

    assert_is_brute_force(design, chance, log("ABBAABAA", outcomes), outcomes, "exact")


def test_play_the_winner_has_two_sequences():
    data = log("AABBBA", "101101")
    assert rl.randomization_test(data, rl.PlayTheWinner(), alternative="greater").pvalue == 1
    assert rl.analyze(data, rl.PlayTheWinner()).log["probability"].tolist() == [0.5, *[1] * 5]
    assert rl.next_allocation(data, rl.PlayTheWinner()).probabilities == (1, 0)


def test_monte_carlo_with_blocks_and_with_a_continuous_urn():
    outcomes = "11011010"

    def blocked(arms):
        return (
            rl.BlockedRAR(None).probabilities(*counts(arms[:4], outcomes), n=8)[0]
            if arms[3:]
            else 0.5
        )

    assert_is_brute_force(
        rl.BlockedRAR(), blocked, log("ABBAABAA", outcomes), outcomes, "simulated"
    )
    values = [2.5, 0.4, "?", 3.1, 0.9, 1.7, 0.2]

    def urn(arms):
        balls = 1 + np.array(counts(arms, values)[0])
        return balls[0] / balls.sum()

    design, data = rl.ReinforcedUrn(initial=(1, 1)), log("ABAABAB", values)
    assert_is_brute_force(design, urn, data, values, "simulated")
    assert rl.next_allocation(data, design).probabilities[0] == pytest.approx(urn("ABAABAB"))
    welch = stats.ttest_ind([2.5, 3.1, 1.7], [0.4, 0.9, 0.2], equal_var=False)
    row = rl.analyze(data, design, reps=10).effects.loc[0, ["usual_pvalue", "low", "high"]]
    assert row.tolist() == pytest.approx([welch.pvalue, *welch.confidence_interval()])


def test_the_unconditional_test_and_the_bias():
    found = rl.analyze(log("ABBAABAAAA", "1011101101"), URN)
    extreme = np.array([score(*x) >= score(6, 7, 1, 3) - 1e-9 for x in lp.tables(10)])
    rates = np.linspace(0, 1, 5001)
    chances = np.array([lp.likelihood(table, rates, rates) for table in lp.tables(10)])
    worst = ((lp.path_weights(URN, 10) * extreme) @ chances).max()
    assert found.unconditional_pvalue == pytest.approx(worst, rel=1e-5)
    assert found.bias == pytest.approx(rl.exact(URN, rl.Binary(6 / 7, 1 / 3), n=10).summary.bias[0])


def test_the_first_impossible_row_is_named():
    found = rl.analyze(log("ABABAAAB", "10110111"), rl.PermutedBlocks())
    assert "row 7 (patient 7) got 'A'" in found.warnings[0]
    off_plan = rl.analyze(log("AAAB" * 3, "1011" * 3), rl.solve_blocked(12, 4, 0.01), reps=100)
    assert "row 3" in off_plan.warnings[0]
    assert off_plan.log["probability"][3:].isna().all()


def test_a_design_that_could_not_have_produced_the_log_gives_no_pvalue():
    for design in (rl.PermutedBlocks(), None):
        found = rl.analyze(ECMO, design)
        assert (found.randomization, found.unconditional_pvalue, found.bias) == (None,) * 3
        assert found.effects["randomization_pvalue"].isna().all()
        assert repr(found).startswith("Warning") and "(exact)" not in repr(found)
    with pytest.raises(ValueError, match="could not have produced"):
        rl.randomization_test(ECMO, rl.PermutedBlocks())


@pytest.mark.parametrize("design", [URN, rl.DBCD("urn", burn_in=1), rl.Thompson()], ids=str)
def test_with_three_arms_each_comparison_is_the_sum_with_the_other_arm_fixed(design):
    arms, outcomes = "ABCABACCBA", np.array([1, 0, 0, 1, 1, 1, 0, 1, 1, 0])
    test = rl.randomization_test(log(arms, outcomes), design, alternative="greater", seed=1)

    def weight_and_difference(sequence, arm):
        on = np.array(list(sequence)) == np.c_[list("ABC")]
        won, weight = on * outcomes, 1.0
        for t in range(len(arms)):
            weight *= design.probabilities(won[:, :t].sum(1), on[:, :t].sum(1)) @ on[:, t]
        means = [outcomes[on[x]].mean() if on[x].any() else np.nan for x in (arm, 2)]
        return weight, np.nan_to_num(means[0] - means[1])

    for arm, pair in enumerate(("AC", "BC")):
        sequences = product(*(pair if each in pair else each for each in arms))
        weights, values = np.array([weight_and_difference(x, arm) for x in sequences]).T
        truth = weights @ (values >= weight_and_difference(arms, arm)[1] - 1e-12) / weights.sum()
        assert test.pvalues[arm] == pytest.approx(truth, abs=4.5 * test.pvalues_se[arm])


@pytest.mark.slow
def test_a_null_arm_keeps_its_level_beside_an_effective_one():
    design, trials = rl.DBCD("urn"), 400
    found = rl.simulate(design, rl.Binary(0.9, 0.4, 0.4), n=120, histories=trials, seed=1)
    pvalues = []
    for _, rows in found.histories.groupby("trial"):
        steps = np.diff(rows.filter(regex="patients|total"), axis=0, prepend=0)
        data = log(np.array(list("ABC"))[steps[:, :3].argmax(axis=1)], steps[:, 3:].sum(axis=1))
        if not any(np.equal(data.patients, 0)):
            pvalues.append(rl.randomization_test(data, design, reps=200, seed=1).pvalues[1])
    assert np.mean(np.array(pvalues) <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1, 1e11), (1e-170, 0), (1e40, 0)])
def test_the_origin_and_unit_of_a_response_change_no_pvalue(scale, shift):
    values, arms = np.array([2.5, 0.4, 3.1, 0.9, 1.7, 0.2, 2.8, 1.9]), "ABAABABB"
    plain, moved = (
        rl.analyze(log(arms, x), rl.CompleteRandomization(), reps=5_000, seed=1).effects.loc[0]
        for x in (values, values * scale + shift)
    )
    assert moved["randomization_pvalue"] == plain["randomization_pvalue"]
    assert moved["usual_pvalue"] == pytest.approx(plain["usual_pvalue"], rel=1e-4)


def test_constant_arms_have_no_t_test_and_no_spread():
    for strata in ({}, {"stratum": list("xxxyyy")}):
        row = rl.analyze(log("ABABAB", [0.1, 0.7] * 3, **strata), None).effects.loc[0]
        assert row["effect"] == pytest.approx(-0.6)
        assert row[["low", "high", "usual_pvalue"]].isna().all()
    alike = log("ABABABAAA", [0.1] * 9)
    assert rl.next_allocation(alike, rl.Thompson()).probabilities == (0.5, 0.5)


def test_with_strata_the_effect_is_within_them():
    generator, covered = np.random.default_rng(1), []
    arms, strata = list("A" * 40 + "B" * 10 + "A" * 10 + "B" * 40), np.repeat([0, 1], 50)
    treated = np.array(arms) == "A"
    for _ in range(300):
        won = generator.random(100) < 0.6 - 0.5 * strata + 0.2 * treated
        row = rl.analyze(log(arms, won, stratum=strata), None).effects.loc[0]
        covered.append(row["low"] < 0.2 < row["high"])
    within = [
        won[treated & (strata == x)].mean() - won[~treated & (strata == x)].mean() for x in (0, 1)
    ]
    assert row["effect"] == pytest.approx(np.mean(within))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)

    values, columns = generator.normal(3 * strata + treated), np.c_[treated, strata, strata * 0 + 1]
    slopes, (left,), *_ = np.linalg.lstsq(columns, values)
    t = slopes[0] / np.sqrt(left / 97 * np.linalg.inv(columns.T @ columns)[0, 0])
    row = rl.analyze(log(arms, values, stratum=strata), None).effects.loc[0]
    assert [row["effect"], row["usual_pvalue"]] == pytest.approx([slopes[0], 2 * stats.t.sf(t, 97)])


def test_the_next_allocation_allows_for_pending_outcomes():
    assert rl.next_allocation(log("ABA", "10?"), URN).probabilities == (0.75, 0.25)
    assert rl.next_allocation(log("ABA", "???"), rl.PermutedBlocks()).probabilities == (0, 1)
    policy = rl.solve_blocked(20, 3, 0.05)
    assert rl.next_allocation(log("ABA", "1??"), policy).block == (0, 1)
    assert rl.next_allocation(log("ABAB", "1010"), policy).block == policy.next_block(
        (2, 0), (2, 2)
    )
    three = rl.next_allocation(log("ABC", "101"), rl.Thompson()).probabilities
    assert three == pytest.approx(rl.Thompson().probabilities((1, 0, 1), (1, 1, 1)))
    for design, data, message in [
        (policy, log("ABAB", "101?"), "must wait for the outcome in row 4"),
        (rl.PlayTheWinner(), log("AAB", "10?"), "must wait"),
        (rl.DropTheLoser(), ECMO, "hidden state"),
        (rl.solve_dp(12), ECMO, "ends at n=12"),
        (rl.BlockedRAR(), ECMO, "give n"),
        (rl.YiWang(), log("ABC", "101"), "two arms, not 3. The log's arms are 'A', 'B', 'C'"),
    ]:
        with pytest.raises(ValueError, match=message):
            rl.next_allocation(data, design)


def test_the_commands(tmp_path):
    file, saved = tmp_path / "log.csv", tmp_path / "urn"
    rl.michigan_ecmo().replace({"yes": "alive", "no": "dead"}).to_csv(file, index=False)
    rl.RandomizedPlayTheWinner(2).save(saved)

    def run(command, *options):
        return CliRunner().invoke(cli.main, [command, str(file), "--design", *map(str, options)])

    urn = "randomized-play-the-winner", "--success", "alive"
    sides = "--statistic", "successes", "--alternative", "greater"
    found = json.loads(run("analyze", *urn, *sides, "--json").stdout)
    assert found["randomization"]["pvalue"] == pytest.approx(2 / 39)
    assert (found["success"], found["control"]) == ("alive", "Control")
    for design in ((*urn, "-p", "initial", 2), (saved, *urn[1:])):
        assert json.loads(run("next", *design, "--json").stdout)["probabilities"] == [0.875, 0.125]
    assert run("next", *urn).output.count("not a validated randomization service") == 1
    assert "Success is 'alive'" in run("analyze", *urn).output
    for options, words in [
        (urn[:1], "--success as one of 'alive', 'dead'"),
        (("x", *urn[1:]), "dbcd"),
    ]:
        failed = run("analyze", *options)
        assert (failed.exit_code, type(failed.exception)) == (1, SystemExit)
        assert words in failed.output


def test_more_blocks_than_patients_update_after_each():
    data = log("ABBAABAA", [1, 1, 0, 1, 1, 0, 1, 0])
    each, many = (rl.analyze(data, rl.BlockedRAR(x), reps=100).log for x in (None, 10**9))
    assert many["probability"].tolist() == each["probability"].tolist()
