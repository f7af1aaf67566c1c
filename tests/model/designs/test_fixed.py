import numpy as np
import pytest
from scipy import stats

import rarlab as rl


def test_a_ratio_gives_a_binomial_allocation():
    found = rl.exact(rl.CompleteRandomization((3, 1)), rl.Binary(0.5, 0.2), n=30, update_every=7)
    assert found.allocation[0].to_numpy() == pytest.approx(stats.binom.pmf(range(31), 30, 0.75))


def test_blocks_fill_their_ratio_in_random_order():
    design = rl.PermutedBlocks(10, (3, 1, 1))
    found = rl.simulate(design, rl.Normal(0, 0, 0), n=20, reps=50, seed=1).summary
    assert found.loc[0, ["share_a", "share_b", "share_a_sd"]].tolist() == pytest.approx(
        [0.6, 0.2, 0]
    )
    within = rl.exact(rl.PermutedBlocks(6, (2, 1)), rl.Binary(0.5, 0.5), n=9).allocation[0]
    assert within.to_numpy() == pytest.approx(stats.hypergeom.pmf(np.arange(10) - 4, 6, 4, 3))
