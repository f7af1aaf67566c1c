from collections import defaultdict

import numpy as np
import pytest

import rarlab as rl
from tests.truth import assert_exact_is_brute_force, assert_within_errors


@pytest.mark.parametrize("rates", [(0.7, 0.4), (1, 1), (0, 0), (0.2, 1)])
def test_play_the_winner_by_its_own_words(rates):
    def chance_of_a(history):
        if not history:
            return 0.5
        arm, success = history[-1]
        return float((arm == 0) == bool(success))

    assert_exact_is_brute_force(rl.PlayTheWinner(), chance_of_a, rates, n=9)


def test_the_randomized_urn_ball_by_ball():
    def chance_of_a(history):
        balls = [2, 2]
        for arm, success in history:
            balls[arm if success else 1 - arm] += 3
        return balls[0] / sum(balls)

    assert_exact_is_brute_force(rl.RandomizedPlayTheWinner(2, 3), chance_of_a, (0.7, 0.4), n=7)


def test_the_randomized_urn_reference_value():
    row = rl.exact(rl.RandomizedPlayTheWinner(), rl.Binary(0.7, 0.4), n=120).summary.loc[0]
    assert row[["share_a", "share_a_sd"]].tolist() == pytest.approx(
        [0.651546, 0.076774], abs=5.1e-7
    )


@pytest.mark.parametrize(("initial", "immigration"), [(1, 1), (0, 3), (4, 1)])
def test_drop_the_loser_against_its_markov_chain(initial, immigration):
    n, rates, states = 10, (0.8, 0.2), {(initial, initial, 0): 1.0}
    for _ in range(n):
        after = defaultdict(float)
        for (a, b, on_a), chance in states.items():
            while chance > 1e-14:
                each = chance / (a + b + immigration)
                for kept in (0, 1):
                    after[a - 1 + kept, b, on_a + 1] += each * a * (1 - rates[0], rates[0])[kept]
                    after[a, b - 1 + kept, on_a] += each * b * (1 - rates[1], rates[1])[kept]
                a, b, chance = a + 1, b + 1, each * immigration
        states = after
    share, chances = np.array(list(states))[:, 2] / n, np.array(list(states.values()))
    truth = {
        "share_a": chances @ share,
        "share_a_sd": np.sqrt(chances @ (share - chances @ share) ** 2),
    }
    result = rl.evaluate(
        rl.DropTheLoser(initial, immigration), rl.Binary(*rates), n=n, reps=400_000, seed=1
    )
    assert_within_errors(result.summary, truth, truth)


def test_hidden_state_is_explained():
    with pytest.raises(ValueError, match=r"hidden state.*Use simulate"):
        rl.exact(rl.DropTheLoser(), rl.Binary(0.5, 0.5), n=10)
    for design in (rl.DropTheLoser(), rl.PlayTheWinner()):
        with pytest.raises(ValueError, match="hidden state"):
            design.probabilities((1, 1), (2, 2))


def test_the_randomized_urn_has_no_normal_limit_at_high_rates():
    theory = rl.RandomizedPlayTheWinner().limit(rl.Binary(0.9, 0.8))
    assert theory.loc[0, ["share_a", "variance"]].tolist() == pytest.approx(
        [2 / 3, np.nan], nan_ok=True
    )


def test_permuted_blocks_are_hypergeometric_within_a_block():
    result = rl.exact(rl.PermutedBlocks(6), rl.Binary(0.9, 0.1), n=[12, 14])
    assert result.allocation[0][6] == pytest.approx(1)
    assert result.allocation[1][6:9].tolist() == pytest.approx([0.2, 0.6, 0.2])
    assert result.summary["blocks"].tolist() == [2, 3]
    with pytest.raises(ValueError, match="even"):
        rl.exact(rl.PermutedBlocks(3), rl.Binary(0.5, 0.5), n=6)
