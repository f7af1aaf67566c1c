"""A real trial in strata, in blocks of random size, or with saved places, against closed forms."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab.support.messages import Refusal
from rarlab.support.spreadsheets import csv_of
from tests.live import stage, table_of

COIN, UP = rl.CompleteRandomization(), {"alpha": 0.025, "alternative": "greater"}
SITES = ["North", "South"]


def in_strata(**counts):
    """Make a log from each stratum's (successes, patients) on the drug and on the placebo."""
    parts = [table_of(stage(*each)).assign(stratum=label) for label, each in counts.items()]
    return pd.concat(parts).sort_index(kind="stable").drop(columns="id").reset_index(drop=True)


def mantel_haenszel_z(table):
    lead = variance = 0.0
    for _, own in table.groupby("stratum"):
        drug = own["arm"] == "Drug"
        law = stats.hypergeom(len(own), own["outcome"].sum(), drug.sum())
        with np.errstate(divide="ignore"):  # in the kurtosis of a small table
            lead, variance = lead + own["outcome"][drug].sum() - law.mean(), variance + law.var()
    return lead / np.sqrt(variance)


def log_of(arms, labels=("A", "B"), **columns):
    table = pd.DataFrame({"arm": [*arms], "outcome": np.nan} | columns)
    return rl.read_trial(table, arms=list(labels), response="binary")


def is_flagged(found):
    return any("could not have produced" in each for each in found.warnings)


@pytest.mark.parametrize("test", [rl.CMH(), rl.Score()])
def test_blocks_within_strata_get_a_verdict_once_the_trial_names_them(test):
    table = in_strata(North=((15, 20), (8, 20)), South=((9, 20), (3, 20)))
    data, trial = rl.read_trial(table), rl.Trial(rl.PermutedBlocks(2), 80, test=test)
    found = rl.analyze(data, replace(trial, strata=SITES), reps=0)
    assert not found.warnings
    assert found.planned.rejects
    assert found.planned.pvalue == pytest.approx(2 * stats.norm.sf(mantel_haenszel_z(table)))
    assert found.log["probability"].tolist() == [0.5, 0.5, 1, 1] * 20
    assert "strata" in rl.analyze(data, trial, reps=0).warnings[-1].settings


@pytest.mark.parametrize("strata", [SITES, None])
@pytest.mark.parametrize("rule", [{}, {"looks": 1, "stopping": rl.Spending()}])
def test_cmh_has_its_margin(rule, strata):
    data = rl.read_trial(in_strata(North=((45, 50), (46, 50)), South=((30, 40), (31, 40))))
    trial = rl.Trial(COIN, 180, test=rl.CMH(**UP), noninferiority=0.12, strata=strata, **rule)
    assert rl.take_look(data, trial).looks["value"][0] == pytest.approx(1.776, abs=5e-4)


def test_cmh_crosses_the_strata_with_the_groups():
    table = in_strata(North=((15, 20), (8, 20)), South=((9, 20), (3, 20)))
    trial = rl.Trial(COIN, 80, test=rl.CMH(), strata=SITES, update_every=50)
    crossed = table.assign(stratum=table["stratum"] + (table.index // 50).astype(str))
    z = rl.take_look(rl.read_trial(table), trial).looks["value"][0]
    assert z == pytest.approx(mantel_haenszel_z(crossed))


def test_a_posterior_is_not_misled_by_the_mix_of_strata():
    data = rl.read_trial(in_strata(North=((64, 80), (16, 20)), South=((4, 20), (16, 80))))
    trial = rl.Trial(COIN, 400, looks=2, stopping=rl.Posterior(0.99))
    assert rl.take_look(data, trial).stopped
    looks = rl.take_look(data, replace(trial, strata=SITES)).looks
    assert looks["value"].tolist() == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_stop_at_the_first_look_has_the_stratified_interval():
    table = in_strata(North=((38, 40), (10, 20)), South=((12, 20), (4, 40)))
    rule = {"strata": SITES, "looks": 2, "stopping": rl.Spending()}
    found = rl.analyze(
        rl.read_trial(table), rl.Trial(COIN, 240, test=rl.Score(**UP), **rule), reps=0
    )
    ends = found.planned.low, found.planned.estimate, found.planned.high
    assert ends == pytest.approx((found.effects["low"][0], 0.475, found.effects["high"][0]))
    known = rl.Trial(COIN, 240, test=rl.ZTest(sd=(1, 2), **UP), **rule)
    data = rl.read_trial(table.assign(outcome=4 * table["outcome"]), response="normal")
    planned, error = rl.analyze(data, known, reps=0).planned, np.sqrt(5 / 20 + 5 / 40) / 2
    assert (planned.low, planned.high) == pytest.approx(stats.norm.interval(0.95, 1.9, error))


def test_each_stratum_has_the_probabilities_of_its_own_log():
    table = in_strata(North=((7, 9), (2, 9)), South=((1, 6), (4, 6)))
    design = rl.Thompson(0.5, burn_in=2)
    trial = rl.Trial(design, 90, strata=[" south", "NORTH", "East"], adapt="within")
    found = rl.next_allocation(rl.read_trial(table), trial)
    alone = [
        rl.next_allocation(rl.read_trial(table[table["stratum"] == x]), design).probabilities
        for x in SITES[::-1]
    ]
    assert found.by_stratum.index.tolist() == [*found.probabilities] == [*trial.strata]
    assert found.by_stratum[["Drug", "Placebo"]].to_numpy() == pytest.approx(
        np.r_[alone, [[0.5] * 2]]
    )
    assert json.loads(json.dumps(found.to_dict()))["probabilities"]["East"] == [0.5, 0.5]
    assert "In East: Drug 0.5, Placebo 0.5." in repr(found)
    assert not found.warnings


def test_a_pooled_design_gives_every_stratum_the_same():
    data = rl.read_trial(in_strata(North=((7, 9), (2, 9)), South=((1, 6), (4, 6))))
    plain = rl.next_allocation(data, trial := rl.Trial(rl.RandomizedPlayTheWinner(), 90))
    found = rl.next_allocation(data, replace(trial, strata=SITES))
    assert found.probabilities == dict.fromkeys(SITES, plain.probabilities)
    assert plain.by_stratum is None


def test_a_design_waits_only_for_outcomes_of_the_patient_s_own_stratum():
    trial = rl.Trial(rl.PlayTheWinner(), 20, strata=SITES, adapt="within")
    columns = {"stratum": ["North", "South", "South"], "outcome": [np.nan, 0, 1]}
    found = rl.analyze(log_of("AAB", **columns), trial, reps=0)
    assert found.log["probability"].tolist() == [0.5, 0.5, 1]
    found = rl.next_allocation(log_of("AAB", **columns | {"outcome": [1, 0, 1]}), trial)
    assert found.probabilities == {"North": (1, 0), "South": (0, 1)}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"site": SITES}, "the log has no column of them"),
        ({"stratum": ["North", "West"]}, "row 3 has the stratum 'West'"),
        ({"stratum": ["North", ""]}, "row 3 has no block or stratum"),
        ({"strat_site": ["North", ""]}, "'strat_site' is blank in row 3"),
    ],
)
def test_a_missing_or_unknown_stratum_is_refused(columns, cause):
    text = pd.DataFrame({"arm": [*"AB"], "outcome": [1, 0]} | columns).to_csv(index=False)
    for call in (rl.next_allocation, rl.take_look, rl.analyze):
        with pytest.raises(ValueError, match=cause):
            call(rl.read_trial(text.encode()), rl.Trial(COIN, 20, strata=SITES))


VISITS = b"id,site,grade,arm,y\n1,Leeds,,A,\n1,NA,Severe,,1\n2,York,Mild,B,0\n3,leeds,severe,B,1\n"


@pytest.mark.parametrize("option", ["block", "strata"])
def test_columns_are_crossed_whichever_row_has_them(option):
    data = rl.read_trial(VISITS, **{option: ("site", "grade")})
    assert data.log["block"].tolist() == ["Leeds / Severe", "York / Mild", "Leeds / Severe"]
    with pytest.raises(Refusal, match="row 4 has no block or stratum in 'site / grade'"):
        rl.read_trial(VISITS.replace(b"Mild", b"NA"), **{option: ["site", "grade"]})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strata": ["site", "age"]}, "no column is called 'age'"),
        ({"strata": ["site", "site"]}, "different columns"),
        ({"strata": ["site", "arm"]}, "different columns"),
        ({"strata": []}, "different columns"),
        ({"strata": {"site", "grade"}}, "in order"),
        ({"strata": "site", "block": "site"}, "only one"),
    ],
)
def test_columns_that_cannot_be_crossed_are_refused(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        rl.read_trial(VISITS, **options)


def test_the_stratum_of_an_allocation_list_is_preferred_to_its_block():
    data = log_of("ABA", block=[1, 1, 1], stratum=["North", "North", "South"])
    assert data.columns["block"] == "stratum"
    assert "'stratum' was preferred to 'block'" in data.reading


def test_the_record_keeps_the_crossed_columns_and_each_patient_s_stratum(tmp_path):
    table = in_strata(North=((5, 10), (4, 10)), South=((3, 10), (3, 10)))
    table = table.rename(columns={"stratum": "site"}).assign(grade="Mild")
    labels = [f"{each} / Mild" for each in SITES]
    trial = rl.Trial(COIN, 60, strata=labels, looks=3, stopping=rl.Spending())
    first = rl.read_log(table[:20], trial, strata=["site", "grade"])
    rl.take_look(first, trial).save(path := tmp_path / "looks.json")
    later = rl.read_log(table, trial, path)
    assert rl.take_look(later, trial, path).looks["n"].tolist() == [20, 40]
    assert rl.read_log(table, None, path, strata="site").columns["block"] == "site"
    table.loc[2, "site"] = "South"
    with pytest.raises(ValueError, match="randomized in the wrong stratum keeps that one"):
        rl.take_look(rl.read_log(table, trial, path), trial, path)


def chance_of(sequence, blocks):
    """Sum over every way to begin with this sequence. Each block is a string of its places."""
    if not sequence:
        return 1.0
    total = 0.0
    for block in blocks:
        orders = set(itertools.permutations(block))
        fitting = sum("".join(x).startswith(sequence[: len(block)]) for x in orders)
        total += fitting and fitting / len(orders) * chance_of(sequence[len(block) :], blocks)
    return total / len(blocks)


@pytest.mark.parametrize(
    ("design", "blocks", "length"),
    [
        (rl.PermutedBlocks([2, 4, 6]), ["AB", "AABB", "AAABBB"], 7),
        (rl.PermutedBlocks([3, 6], ratio=(2, 1)), ["AAB", "AAAABB"], 6),
    ],
)
def test_random_blocks_have_the_mixture_over_their_sizes(design, blocks, length):
    for sequence in map("".join, itertools.product("AB", repeat=length)):
        data, chance = log_of(sequence), chance_of(sequence, blocks)
        if not chance:
            with pytest.raises(ValueError, match="could not have produced"):
                rl.next_allocation(data, design)
            continue
        found = rl.next_allocation(data, design)
        assert not is_flagged(found)
        expected = [chance_of(sequence + arm, blocks) / chance for arm in "AB"]
        assert found.probabilities == pytest.approx(expected)


def test_random_blocks_run_in_each_stratum_and_shorten_after_a_drop():
    rule = {"looks": (12,), "stopping": rl.Spending(futility=-1), "test": rl.Score(**UP)}
    trial = rl.Trial(rl.PermutedBlocks([3, 6]), 60, strata=SITES, **rule)
    # Two on one arm in a row show that the first block had six places.
    arms, strata = "AABBCC" * 2 + "BCB" + "CC", np.repeat(SITES * 2, [6, 6, 3, 2])
    outcomes = [0, 0, 1, 1, 1, 1, 0, 0, 1, 0, 1, 0] + [np.nan] * 5
    found = rl.next_allocation(log_of(arms, "ABC", stratum=strata, outcome=outcomes), trial)
    short = ["BC", "BBCC"]
    north = [chance_of("BCB" + x, short) / chance_of("BCB", short) for x in "BC"]
    assert found.by_stratum.to_numpy() == pytest.approx(np.array([[0, *north], [0, 1, 0]]))


def saving(patients):
    """Make a log in which A is dropped at the first look, after so many patients."""
    arms = np.array([*("ABC" * (patients // 3) + "BC" * 60)])
    table = pd.DataFrame({"arm": arms})
    return table.assign(outcome=(arms != "A") * (table.groupby("arm").cumcount() % 2))


SAVING = rl.Trial(
    COIN, 180, test=rl.Score(**UP), looks=3, stopping=rl.Spending(futility=-1), after_drop="save"
)


@pytest.mark.parametrize(("first", "due"), [(60, (100, 140)), (66, (102, 142)), (54, (98, 138))])
def test_saved_places_leave_each_arm_its_patients_and_the_boundaries_as_planned(first, due):
    table, record = saving(first), None
    sharing = replace(SAVING, after_drop="share")
    balanced = pd.DataFrame({"arm": [*"ABC"] * 60, "outcome": np.arange(180) // 3 % 2})
    planned = None
    for size, in_plan in zip((first, *due), (first, 120, 180), strict=True):
        if record:
            before = rl.next_allocation(rl.read_trial(table[: size - 1]), SAVING, record=record)
            assert f" {size} patients" in before.to_dict()["advice"]["Next look"]
            assert (table["arm"][:size] == "B").sum() == in_plan / 3
        record = rl.take_look(data := rl.read_trial(table[:size]), SAVING, record)
        planned = rl.take_look(rl.read_trial(balanced[:in_plan]), sharing, planned)
        assert not record.warnings
    critical = [x.looks.groupby("look")["critical"].first().tolist() for x in (record, planned)]
    assert critical[0] == pytest.approx(critical[1])
    assert "ended at its last look" in record.stopped
    assert rl.analyze(data, SAVING, record=record, reps=0).planned.rejects is False


def test_a_trial_that_saved_places_is_full_at_its_smaller_size():
    table = saving(60)[:140]
    assert rl.analyze(rl.read_trial(table), SAVING, reps=0).looks["n"].unique().tolist() == [
        60,
        100,
        140,
    ]
    record = rl.take_look(rl.read_trial(table[:60]), SAVING)
    record = rl.take_look(rl.read_trial(table[:100]), SAVING, record)
    waiting = rl.read_trial(table.assign(outcome=table["outcome"][:135]))
    assert rl.next_allocation(waiting, SAVING, record=record).probabilities is None
    with pytest.raises(ValueError, match="the last look waits"):
        rl.take_look(waiting, SAVING, record)


def test_a_list_is_read_back_with_its_apostrophes_and_the_estimate_says_that_it_is_stratified():
    trial = rl.Trial(rl.PermutedBlocks(2), 20, strata=["001", "=A1", 7], test=rl.Score())
    rows = rl.allocation_list(trial, patients=4, seed=1).assign(outcome=[1, 0, 0] * 4)
    found = rl.analyze(rl.read_trial(csv_of(rows.drop(columns="position"))), trial, reps=200)
    assert set(found.data.log["block"]) == {"001", "=A1", "7"}
    assert all("within strata" in x for x in repr(found).splitlines() if x.startswith("Difference"))
    with pytest.raises(ValueError, match="'NA' for a missing value"):
        rl.Trial(COIN, 20, strata=["EU", "NA"])
