"""Carrying only the tables that matter, against carrying them all."""

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from rarlab.engine.lattice import passes


@pytest.mark.parametrize(
    "trial",
    [
        rl.Trial(rl.DBCD(), 180),
        rl.Trial(rl.PlayTheWinner(), 180),
        rl.Trial(rl.YiWang(), 180, update_every=15, looks=3, stopping=rl.Spending(futility=0)),
    ],
    ids=str,
)
def test_nothing_that_matters_is_lost(trial, monkeypatch):
    truths = rl.Binary(0.9, 0.05), rl.Binary(np.linspace(0, 1, 11), np.linspace(0.5, 0.3, 11))

    def run():
        rows = [rl.exact(trial, truth).summary.select_dtypes("number") for truth in truths]
        return np.r_[np.vstack(rows).ravel(), rl.size_curve(trial)["size"]]

    trimmed = run()
    monkeypatch.setattr(passes, "_UNTRIMMED", 10**6)
    assert trimmed == pytest.approx(run(), rel=1e-10, abs=1e-11)


def test_a_large_trial_is_the_closed_form_and_reports_what_it_dropped():
    test = rl.ZTest(alternative="greater", sd=0.5)
    found = rl.evaluate(rl.PermutedBlocks(2), rl.Binary(0.45, 0.4), n=2400, test=test)
    on_b, needed = np.arange(1201), stats.norm.isf(0.05) * 0.5 * np.sqrt(2400)
    power = stats.binom.pmf(on_b, 1200, 0.4) @ stats.binom.sf(on_b + needed, 1200, 0.45)
    assert found.summary["method"][0] == "exact"
    assert found.summary["reject"][0] == pytest.approx(power, abs=1e-10)
    assert 0 <= found.probability_dropped < 1e-9
