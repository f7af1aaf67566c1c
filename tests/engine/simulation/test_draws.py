import numpy as np
from scipy import stats

import rarlab as rl
from rarlab.engine.simulation.draws import Streams
from rarlab.kernels.generator import uniforms


def test_normal_draws_are_normal_and_independent():
    noise = Streams(1, 0, (100, 2048), rl.Normal(0, 0), False).next(100).noise
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-5
    first, second = noise[:, :1024].ravel(), noise[:, 1024:].ravel()
    assert min(stats.pearsonr(first**power, second**power).pvalue for power in (1, 2)) > 1e-5


def test_each_copy_of_the_generator_is_numpys():
    state, drawn = np.random.SFC64(1).random_raw(256), np.empty((50, 64))
    starts = state.reshape(4, 64).T.copy()
    uniforms(state, drawn)
    for start, ours in zip(starts, drawn.T, strict=True):
        theirs = np.random.SFC64()
        theirs.state = theirs.state | {"state": {"state": start}}
        assert ours.tolist() == ((theirs.random_raw(50) >> 12) * 2.0**-52).tolist()


def test_exponential_draws_are_exponential():
    noise = Streams(1, 0, (100, 2048), rl.Exponential(1, 1), False).next(100).noise
    assert stats.kstest(noise.ravel(), "expon").pvalue > 1e-5
