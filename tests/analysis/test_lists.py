"""Allocation lists, against enumeration, the simulator, and lists worked out by hand."""

import itertools
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, chi2_contingency, chisquare

import rarlab as rl

MANY = [f"S{at}" for at in range(200)]  # so that one call draws many independent lists


def sequences(trial, seeds, *log, **options):
    lists = (rl.allocation_list(trial, *log, seed=seed, **options) for seed in range(seeds))
    return Counter(x for rows in lists for x in rows.groupby("stratum")["arm"].sum())


def enumerated(sizes, length):
    """Return the chance of each start of a list of two arms, from all whole blocks."""
    if length <= 0:
        return {"": Fraction(1)}
    found = Counter()
    for size in sizes:
        orders = set(itertools.permutations("AB" * (size // 2)))
        for order, (rest, chance) in itertools.product(
            orders, enumerated(sizes, length - size).items()
        ):
            found[("".join(order) + rest)[:length]] += chance / len(orders) / len(sizes)
    return found


def assert_follows(counts, chances):
    assert counts.keys() <= chances.keys()
    scale = counts.total() / sum(chances.values())
    expected = [float(each * scale) for each in chances.values()]
    assert chisquare([counts[x] for x in chances], expected).pvalue > 0.001


def log_of(arms, outcomes=None, strata=None, labels=("A", "B")):
    table = pd.DataFrame({"arm": list(arms), "outcome": outcomes or [np.nan] * len(arms)})
    table = table.assign(stratum=strata) if strata else table
    return rl.read_trial(table, arms=list(labels), control=labels[-1], response="binary")


def test_a_seed_gives_this_list_in_every_release():
    """The arms are pinned, and are also worked out from NumPy's raw bits without rarlab."""
    trial = rl.Trial(rl.PermutedBlocks([3, 6]), 18, arms=3, strata=["Mild", "Severe"])
    rows = rl.allocation_list(trial, seed=20261225)
    for at, (_, own) in enumerate(rows.groupby("stratum", sort=False)):
        stream = np.random.PCG64(np.random.SeedSequence(20261225, spawn_key=(0, 0, at)))
        numbers = [(int(x) >> 11) / 2**53 for x in stream.random_raw(38)][2:]
        left, block, by_hand = [], 0, []
        for for_size, for_arm in zip(numbers[::2], numbers[1::2], strict=True):
            if not left:
                left, block = sorted("ABC" * (1 if for_size < 0.5 else 2)), block + 1
            by_hand.append((len(by_hand) + 1, block, left.pop(int(for_arm * len(left)))))
        assert list(own[["position", "block", "arm"]].itertuples(index=False)) == by_hand
    assert rows["arm"].sum() == "ABCBACCCAABBBCAACBBCBAACBCAAACCBBCAB"
    later = rl.allocation_list(trial, log_of("AB", None, ["Mild"] * 2, "ABC"), seed=20261225)
    assert later["arm"].sum() == "BCACABCABCABCBCAAABCCBCABCBABCAC"


@pytest.mark.parametrize("sizes", [[4], [2, 4], [4, 6]])
def test_blocks_have_the_distribution_that_enumeration_gives(sizes):
    trial = rl.Trial(rl.PermutedBlocks(sizes), 7, strata=MANY)
    assert_follows(sequences(trial, 20), enumerated(sizes, 7))


@pytest.mark.parametrize("begun", ["A", "AB", "ABA", "ABAB"])
def test_an_open_block_is_drawn_from_those_that_the_log_allows(begun):
    strata = MANY[:50]
    trial = rl.Trial(rl.PermutedBlocks([2, 4, 6]), 1000, strata=strata)
    log = log_of(begun * 50, strata=[x for x in strata for _ in begun])
    whole = enumerated([2, 4, 6], len(begun) + 3)
    given = {x[len(begun) :]: y for x, y in whole.items() if x.startswith(begun)}
    assert_follows(sequences(trial, 25, log, patients=3), given)
    assert rl.allocation_list(trial, log, patients=3, seed=1)["position"][0] == len(begun) + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "trial",
    [
        rl.Trial(rl.PermutedBlocks([3, 6], (2, 1)), 5),
        rl.Trial(rl.CompleteRandomization((3, 1)), 4),
        rl.Trial(rl.Thompson(burn_in=2), 6, update_every=6),
    ],
)
def test_lists_are_distributed_as_the_simulators_patients(trial):
    patients = rl.simulate(trial, rl.Binary(0.9, 0.1), reps=2000, seed=1, histories=2000).patients
    simulated = Counter(patients["arm"].astype(str).groupby(patients["trial"]).sum().str.upper())
    adapt = "pooled" if trial.update_every == 1 else "within"
    listed = sequences(replace(trial, strata=MANY, adapt=adapt), 10)
    assert listed.keys() == simulated.keys()
    assert chi2_contingency([[listed[x], simulated[x]] for x in listed]).pvalue > 0.001


def test_blocks_are_numbered_and_a_longer_list_begins_with_the_shorter():
    trial = rl.Trial(rl.PermutedBlocks(6, (2, 1)), 30, arms=["Drug", "None"], strata=["x", "y"])
    rows, longer = (rl.allocation_list(trial, seed=5, patients=x) for x in (None, 45))
    assert rows["block"].tolist() == 2 * [at // 6 + 1 for at in range(30)]
    assert set((rows["arm"] == "Drug").groupby([rows["stratum"], rows["block"]]).sum()) == {4}
    assert longer[longer["position"] <= 30].reset_index(drop=True).equals(rows)
    assert rows["arm"][:30].tolist() != rows["arm"][30:].tolist()


def test_without_a_seed_a_long_one_is_reported_and_gives_the_list_again(capsys):
    trial = rl.Trial(rl.CompleteRandomization(), 100)
    one, other = rl.allocation_list(trial), rl.allocation_list(trial)
    assert one.attrs["seed"] > 2**80
    assert not one.equals(other)
    said = capsys.readouterr().err
    assert str(one.attrs["seed"]) in said
    assert "unblind" in said
    assert rl.allocation_list(trial, seed=one.attrs["seed"]).equals(one)


def test_a_seed_that_is_used_again_does_not_repeat_its_numbers():
    trial = rl.Trial(rl.CompleteRandomization(), 1000)
    first = rl.allocation_list(trial, seed=1)["arm"].to_numpy()
    later = rl.allocation_list(trial, log_of(first[:100]), seed=1)["arm"].to_numpy()
    for earlier in (first[:900], first[100:]):
        assert binomtest(int((later == earlier).sum()), 900).pvalue > 0.001


@pytest.mark.parametrize("adapt", ["pooled", "within"])
def test_a_group_is_drawn_with_each_stratums_probabilities(adapt):
    """With one success on A and one failure on B, Thompson's probability is 5/6."""
    trial = rl.Trial(rl.Thompson(burn_in=1), 9000, update_every=4, strata=["x", "y"], adapt=adapt)
    log = log_of("ABAB", [1, 0, 0, 1], [*"xxyy"])
    rows = pd.concat(rl.allocation_list(trial, log, seed=seed) for seed in range(100))
    assert (set(rows["block"]), set(rows["position"])) == ({2}, {3, 4, 5, 6})
    for label, chance in zip("xy", [5 / 6, 1 / 6] if adapt == "within" else [0.5] * 2, strict=True):
        on_a = (rows["arm"][rows["stratum"] == label] == "A").sum()
        assert binomtest(int(on_a), 400, chance).pvalue > 0.001


def test_a_group_keeps_the_probabilities_that_it_began_with():
    trial = rl.Trial(rl.Thompson(burn_in=0), 2000, update_every=1000)
    rows = rl.allocation_list(trial, log_of("AB" * 20, [1, 0] * 20), seed=1)
    assert len(rows) == 960
    assert binomtest(int((rows["arm"] == "A").sum()), 960).pvalue > 0.001


@pytest.mark.parametrize(
    "trial",
    [
        rl.Trial(rl.Thompson(burn_in=7), 40, update_every=10, strata=["x", "y"]),
        rl.Trial(rl.Thompson(burn_in=4), 40, update_every=10, strata=["x", "y"], adapt="within"),
        rl.Trial(rl.BlockedRAR(), 40, strata=["x", "y"]),
        "solved",
    ],
)
def test_a_trial_that_follows_its_lists_is_one_that_its_design_could_produce(trial):
    trial = rl.Trial(rl.solve_blocked(20, 3, 0.01), 20) if trial == "solved" else trial
    generator, arms, strata, outcomes, log, lists = np.random.default_rng(1), [], [], [], None, 0
    while len(arms) < trial.n:
        rows, lists = rl.allocation_list(trial, log, seed=1), lists + 1  # a fault would warn
        unused = {label: list(own) for label, own in rows.groupby("stratum")["arm"]}
        for _ in range(len(rows) // len(unused)):
            strata.append(generator.choice(["x", "y"]))
            arms.append(unused.get(strata[-1], unused.get("All patients")).pop(0))
            outcomes.append(int(generator.random() < (0.7 if arms[-1] == "A" else 0.4)))
        log = log_of(arms, outcomes, trial.strata and strata)
    assert (len(arms), lists > 1) == (trial.n, True)
    assert not [x for x in rl.analyze(log, trial, reps=0).warnings if "could not have" in x]


def test_a_pooled_burn_in_has_one_list_that_reaches_the_first_update_after_it():
    trial = rl.Trial(rl.Thompson(burn_in=7), 40, update_every=10, strata=["x", "y"])
    rows = rl.allocation_list(trial, seed=1)
    assert set(rows["stratum"]) == {"All patients"}
    assert rows["block"].tolist() == [1] * 10 + [2] * 10
    assert sorted(rows["arm"][:14]) == [*"A" * 7, *"B" * 7]


def test_updates_at_looks_wait_for_the_look():
    rule = {"looks": [10, 30], "stopping": rl.Spending(), "update_every": "looks"}
    trial, log = rl.Trial(rl.Thompson(), 50, **rule), log_of("AB" * 15, [1, 1, 0, 0, 0, 1] * 5)
    record = rl.take_look(log_of("AB" * 5, ([1, 1, 0, 0, 0, 1] * 2)[:10]), trial)
    assert len(rl.allocation_list(trial, seed=1)) == 10
    with pytest.raises(ValueError, match="take that look first"):
        rl.allocation_list(trial, log, record=record, seed=1)
    rows = rl.allocation_list(trial, log, record=rl.take_look(log, trial, record), seed=1)
    assert (rows["position"].tolist(), set(rows["block"])) == ([*range(31, 51)], {3})


@pytest.mark.parametrize(("after_drop", "rows"), [("share", 60), ("save", 40)])
def test_a_list_goes_on_without_a_dropped_arm(after_drop, rows):
    rule = {"test": rl.Score(0.025, "greater"), "looks": [15], "stopping": rl.Spending(futility=0)}
    trial = rl.Trial(rl.PermutedBlocks(6), 75, arms=3, after_drop=after_drop, **rule)
    arms = "ABCABC" * 2 + "ABB"
    log = log_of(arms, [0, 1, 1, 0, 1, 0] * 2 + [0, 0, 1], labels="ABC")
    found = rl.allocation_list(trial, log, record=rl.take_look(log, trial), seed=1)
    blocks = found.groupby("block")["arm"].agg(lambda own: "".join(sorted(own))).tolist()
    assert (len(found), blocks[0], set(blocks[1:-1])) == (rows, "CC", {"BBCC"})


@pytest.mark.parametrize(
    ("trial", "options", "reason"),
    [
        (rl.Trial(rl.Thompson(), 20), {}, "after every patient.*next_allocation.*update_every"),
        (rl.Trial(rl.Thompson(), 20, update_every=5), {"patients": 6}, "at most 5, not 6"),
        (rl.Trial(rl.PermutedBlocks(), 20), {"patients": 0}, "patients must be"),
        (rl.Trial(rl.PermutedBlocks(), 20), {"patients": 10**9}, "at most 5,000,000 rows"),
        (rl.Trial(rl.PermutedBlocks(), 20), {"seed": -1}, "seed must be"),
        (rl.Trial(rl.PermutedBlocks(), 20), {"record": "looks.json"}, "needs its log"),
        (rl.Trial(rl.PermutedBlocks(3), 20), {}, "size must be even"),
        (rl.Trial(rl.PermutedBlocks(), 2), {"data": log_of("AB")}, "ends at n=2"),
    ],
)
def test_refusals(trial, options, reason):
    with pytest.raises(ValueError, match=reason):
        rl.allocation_list(trial, **options)
