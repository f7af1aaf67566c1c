import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.engine.lattice import slabs
from rarlab.engine.lattice.layers import layer_size, slab, split_layer


@given(st.integers(0, 300), st.integers(1, 40))
def test_slabs_tile_a_layer_and_ranges_tile_the_slabs(t, parts):
    ends = np.cumsum([(n_a + 1) * (t - n_a + 1) for n_a in range(t + 1)])
    assert [slab(t, n_a).stop for n_a in range(t + 1)] == ends.tolist()
    assert ends[-1] == layer_size(t)
    assert [n_a for ends in split_layer(t, parts) for n_a in range(*ends)] == list(range(t + 1))


def test_the_answer_does_not_depend_on_how_a_layer_is_shared(monkeypatch):
    def run():
        return rl.exact(rl.DBCD(), rl.Binary([0.2, 0.9], 0.5), n=50, test=rl.Fisher()).summary

    whole = run()
    monkeypatch.setattr(slabs, "_MOST_TABLES", 500)
    assert run().equals(whole)


def test_a_trial_whose_rows_are_longer_than_a_batch():
    three_on_a = rl.rule(lambda s_a, n_a, s_b, n_b: n_a < 3)
    row = rl.exact(three_on_a, rl.Binary(0.3, 0.6), n=420).summary.iloc[0]
    assert row["share_a"] == pytest.approx(3 / 420)
    assert row["mse"] == pytest.approx(
        stats.bernoulli.var(0.3) / 3 + stats.bernoulli.var(0.6) / 417
    )
