"""A user's rule or target for any number of arms."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rarlab as rl
from rarlab.analysis.live.checksums import protocol_checksum
from rarlab.kernels.batch import new_batch
from rarlab.model.designs.procedure import probabilities_of

RATES = rl.Binary(0.7, 0.5, 0.3)


@rl.many_arm_rule
def leaning(means, sds, counts):
    return 0.2 + means**2


@rl.many_arm_rule(burn_in=2)
def optimist(means, sds, counts):
    means += sds / np.sqrt(counts)  # a rule may write to its arguments
    return 0.1 + np.exp(means - np.nanmax(means))


def chances(design, response, *arms, dropped=(), promoted=None):
    batch = new_batch(len(arms), 1)
    for arm, seen in enumerate(arms):
        batch.allocated[arm], batch.observed[arm] = 10, len(seen)
        batch.total[arm] = np.sum(seen)
        batch.squares[arm] = np.var(seen) * len(seen) if seen else 0
        batch.decided_at[arm], batch.replaced[arm] = arm in dropped, len(arms) * (arm == promoted)
    return probabilities_of(design.procedure(response, len(arms)).allocator(100), batch)[:, 0]


def scaled(weights):
    return pytest.approx(np.divide(weights, np.sum(weights)))


def assert_same_trials(one, other):
    pd.testing.assert_frame_equal(*(x.summary.select_dtypes("number") for x in (one, other)))


def test_probabilities_follow_the_weights():
    assert leaning.probabilities((4, 2, 0), (4, 4, 4)) == scaled([1.2, 0.45, 0.2])
    assert leaning([1, 0], [0, 0], [4, 4]) == pytest.approx([1.2, 0.2])


def test_dropped_arms_get_nothing_and_late_responses_keep_the_arms_even():
    assert chances(leaning, "binary", [1], [], [0]) == scaled([1, 1, 1])
    assert chances(leaning, "binary", [1], [], [0], dropped=[1]) == scaled([1.2, 0, 0.2])
    assert chances(leaning, "binary", [1], [0], [1], dropped=[2]) == scaled([1.2, 0.2, 0])


@pytest.mark.slow
def test_weight_on_dropped_arms_alone_leaves_the_others_even():
    greedy = rl.many_arm_rule(lambda means, sds, counts: means == means.max())
    assert chances(greedy, "binary", [1], [0], [0]) == scaled([1, 0, 0])
    assert chances(greedy, "binary", [1], [0], [0], dropped=[0]) == scaled([0, 1, 1])


@pytest.mark.slow
def test_the_rule_sees_each_kind_of_estimate():
    @rl.many_arm_rule(burn_in=0)
    def spread(means, sds, counts):
        return [7.0 if np.isnan(sd) else sd for sd in sds]

    assert chances(spread, "normal", [1, 3, 5], [2], []) == scaled([2, 7, 7])
    assert chances(spread, "exponential", [1, 3, 5], [2], []) == scaled([3, 2, 7])
    assert chances(spread, "binary", [1, 0], [1], []) == scaled([0.5, 0, 7])


@pytest.mark.slow
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_two_binary_arms_are_those_of_a_rule(better):
    @rl.rule(burn_in=1)
    def same(s_a, n_a, s_b, n_b):
        a, b = 0.2 + (s_a / n_a) ** 2, 0.2 + (s_b / n_b) ** 2
        return a / (a + b)

    trials = [rl.Trial(each, 30, better=better) for each in (leaning, same)]
    assert_same_trials(*(rl.exact(each, rl.Binary(0.7, 0.4)) for each in trials))
    late = rl.Binary(0.7, 0.4, delay=4, missing=0.2)
    assert_same_trials(*(rl.simulate(each, late, reps=2000, seed=1) for each in trials))


@pytest.mark.slow
def test_three_normal_arms_agree_with_a_plain_loop():
    means, sds, n, generator = np.array([0, 1, 2]), [2, 1, 0.5], 18, np.random.default_rng(1)

    def shares():
        seen = [list(generator.normal(means[arm], sds[arm], 2)) for arm in range(3)]
        for _ in range(n - 6):
            estimates = [(-np.mean(x), np.std(x, ddof=1), len(x)) for x in seen]
            weights = optimist(*zip(*estimates, strict=True))
            arm = generator.choice(3, p=weights / weights.sum())
            seen[arm].append(generator.normal(means[arm], sds[arm]))
        return [len(x) / n for x in seen]

    plain = pd.DataFrame([shares() for _ in range(1500)], columns=["share_a", "share_b", "share_c"])
    trial = rl.Trial(optimist, n, better="lower")
    found = rl.simulate(trial, rl.Normal(*means, sd=sds), reps=40_000, seed=1).summary.loc[0]
    assert (abs(found[plain.columns] - plain.mean()) < 4 * plain.sem()).all()


@pytest.mark.slow
def test_a_whole_protocol_runs_as_under_the_same_built_in_design():
    @rl.many_arm_rule(burn_in=0)
    def roots(means, sds, counts):
        return np.sqrt((np.where(counts > 0, means * counts, 0) + 1) / (counts + 2))

    stopping = rl.Posterior(superiority=0.99, inferiority=0.005)
    trials = [
        rl.Trial(each, 120, looks=4, update_every=10, better="lower", stopping=stopping)
        for each in (roots, rl.SMLE("rsihr", burn_in=0))
    ]
    truth = rl.Binary(0.6, 0.3, 0.35, delay=5, missing=0.1)
    assert_same_trials(*(rl.simulate(each, truth, reps=2000, seed=1) for each in trials))
    own, built_in = (
        rl.calibrate(x, null=rl.Binary(0.3, 0.3, 0.3), reps=2000, seed=1) for x in trials
    )
    assert own.stopping == built_in.stopping != stopping


@pytest.mark.slow
def test_bad_weights_are_reported_with_their_estimates():
    @rl.many_arm_rule
    def faulty(means, sds, counts):
        if counts[0] == 6:
            return means[:2]
        if counts[0] == 7:
            return means * means[len(means)]
        return np.array([1.0, np.nan, -1.0, np.inf, 0.0, 1e308])[int(counts[0])] * np.ones(3)

    faults = {
        1: "must be a number",
        2: r"weights=\[-1, -1, -1\] at means=\[0, 0.5, 1\], .*counts=\[2, 2, 2\].*at least 0",
        3: "finite",
        4: "at least one weight must be above 0",
        6: "one weight for each of the 3 arms",
        7: "raised an error at means=.*IndexError",
    }
    for count, message in faults.items():
        with pytest.raises(ValueError, match=f"the rule 'faulty' .*{message}") as caught:
            faulty.probabilities((0, 1, 2), (count, 2, 2))
        assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert faulty.probabilities((0, 1, 2), (5, 2, 2)) == scaled([1, 1, 1])


@pytest.mark.slow
def test_a_missing_sd_suggests_a_burn_in():
    with pytest.raises(ValueError, match=r"sds=\[nan, nan, nan\].*burn_in=2"):
        rl.simulate(rl.many_arm_rule(lambda means, sds, counts: sds), rl.Normal(0, 0, 0), n=9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda means, sds: sds, r"exactly the arguments \(means, sds, counts\)"),
        (lambda means, sds, counts: 0.5, "one number for each arm, but it returns float64"),
        (lambda means, sds, counts: scaled(means), "cannot be compiled: it uses 'scaled'"),
        (lambda means, sds, counts: np.random.default_rng().random(3), "draws random numbers"),
    ],
)
def test_an_unusable_function_is_refused_at_once(function, message):
    with pytest.raises(TypeError, match=message):
        rl.many_arm_rule(function)


@pytest.mark.slow
def test_a_second_rule_is_not_linked_to_what_was_optimized_for_the_first():
    code = (
        "import rarlab as rl; table = (1, 1), (2, 2);"
        "rl.many_arm_rule(lambda m, s, c: (m + 1) / (c + 2)).probabilities(*table);"
        "print(*rl.many_arm_rule(lambda m, s, c: (m * c + 1) / (c + 2)).probabilities(*table))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True)  # it would crash
    assert ran.stdout.split() == [b"0.5", b"0.5"], ran.stderr


def test_saving_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(TypeError, match="leaning holds code of your own"):
        leaning.save(tmp_path / "rule.rarlab")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_rule_keeps_its_values_and_its_checksum_in_another_process():
    def with_lean(lean):
        return rl.Trial(rl.many_arm_rule(lambda means, sds, counts: (lean, 1.0, counts[0])), 30)

    one, other = with_lean(2), with_lean(3)
    assert protocol_checksum(one) != protocol_checksum(other)
    code = (
        "import pickle, sys; from rarlab.analysis.live.checksums import protocol_checksum;"
        "trial = pickle.load(sys.stdin.buffer);"
        "print(protocol_checksum(trial), trial.design.probabilities((0, 0, 0), (1, 1, 1))[0])"
    )
    ran = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(one), capture_output=True)
    assert ran.stdout.decode().split() == [protocol_checksum(one), "0.5"], ran.stderr


@pytest.mark.slow
def test_a_real_trial_is_followed_and_randomized_again():
    @rl.many_arm_rule
    def roots(means, sds, counts):
        return np.sqrt((means * counts + 1) / (counts + 2))

    log = pd.DataFrame({"arm": list("ABC") * 8, "outcome": [1, 1, 0, 1, 0, 0] * 4})
    data = rl.read_trial(log, arms=list("ABC"))
    trials = [rl.Trial(each, 60) for each in (roots, rl.SMLE("rsihr", burn_in=1))]
    assert rl.next_allocation(data, trials[0]).probabilities == scaled(np.sqrt([9, 5, 1]))
    own, built_in = (rl.randomization_test(data, x, reps=2000, seed=1) for x in trials)
    assert own.pvalues == pytest.approx(built_in.pvalues)


def test_the_a_optimal_target_follows_the_active_arms_and_their_control():
    design, arms = rl.SMLE("a-optimal"), ([0, 1], [0, 2], [0, 3], [0, 4])
    assert chances(design, "normal", *arms) == scaled([1, 2, 3, 4 * 3**0.5])
    assert chances(design, "normal", *arms, dropped=[0]) == scaled([0, 2, 3, 4 * 2**0.5])
    after_win = chances(design, "normal", *arms, dropped=[3], promoted=1)
    assert after_win == scaled([1, 2 * 2**0.5, 3, 0])


@pytest.mark.slow
def test_a_target_of_ones_own_equals_the_built_in_one():
    own = rl.DBCD(lambda means, sds, counts: np.sqrt(means))
    assert_same_trials(*(rl.simulate(x, RATES, n=40, reps=500, seed=1) for x in (own, rl.DBCD())))
    pd.testing.assert_frame_equal(own.limit(RATES), rl.DBCD().limit(RATES))
    pair, two = (rl.ERADE(own.target), rl.ERADE()), rl.Binary(0.7, 0.4)
    assert_same_trials(*(rl.exact(x, two, n=20) for x in pair))
    pd.testing.assert_frame_equal(*(x.limit(two) for x in pair))


@pytest.mark.slow
def test_an_odd_target_is_even_or_an_error_and_has_no_limit():
    design = rl.SMLE(lambda means, sds, counts: means * counts)
    assert chances(design, "normal", [1], [1, 2], [4]) == scaled([1, 3, 4])
    assert chances(design, "normal", [1], [], [4]) == scaled([1, 1, 1])
    with pytest.raises(ValueError, match=r"the target '<lambda>' returned weights=\[1, -2, 4\]"):
        chances(design, "normal", [1], [-2], [4])
    assert design.limit(RATES).filter(like="share").isna().all(axis=None)


def test_a_target_for_two_arms_is_refused_with_the_form_for_more():
    with pytest.raises(ValueError, match=r"for two arms, not 3.*\(means, sds, counts\)"):
        rl.DBCD(lambda a, b: a / (a + b)).limit(RATES)
