import numpy as np
import pytest

import rarlab as rl

TRUTH = rl.Binary(0.7, 0.35)


def test_the_best_test_is_the_best_of_each_calibrated_alone(monkeypatch):
    designs, truth = {"erade": rl.ERADE(), "thompson": rl.Thompson()}, rl.Binary(0.9, 0.6)
    alone = {
        kind.__name__: rl.compare(designs, truth, n=50, test=kind(0.1)).summary["reject"]
        for kind in (rl.Score, rl.Wald, rl.Fisher, rl.Conditional)
    }
    passes, begin = [], rl.engine.lattice.passes.no_patients
    monkeypatch.setattr(
        rl.engine.lattice.passes, "no_patients", lambda x: passes.append(x) or begin(x)
    )
    found = rl.compare(designs, truth, n=50, test="best", alpha=0.1).summary
    assert found["reject"].to_numpy() == pytest.approx(np.max(list(alone.values()), axis=0))
    assert [alone[x][at] for at, x in enumerate(found["test"])] == pytest.approx(
        found["reject"].tolist()
    )
    assert len(passes) == len(designs)


def test_ruling_out_rates_gains_power():
    rates = np.linspace(0.3, 0.5, 5)
    guarded = rl.compare(rl.Thompson(), TRUTH, n=40, null=rl.Binary(rates, rates))
    everywhere = rl.compare(rl.Thompson(), TRUTH, n=40)
    assert guarded.summary["reject"][0] > everywhere.summary["reject"][0] + 0.1
    assert rl.exact(guarded.trials, rl.Binary(rates, rates)).summary["reject"].max() <= 0.05


def test_the_size_with_the_best_test_is_no_larger_than_with_any():
    truth = rl.Binary(0.85, 0.3)
    best = rl.sample_size(rl.YiWang(), truth, test="best", alternative="greater")
    for test in (rl.Score, rl.Conditional):
        one = rl.sample_size(rl.YiWang(), truth, test=test(0.05, "greater"), calibrate=True)
        assert best.n <= one.n
    assert rl.max_size(best.trial) <= 0.05
    assert rl.exact(best.trial, truth).summary["reject"][0] >= 0.8


def test_a_simulated_design_gets_a_valid_best_test():
    found = rl.compare(
        rl.DBCD("neyman"), rl.Normal(1, 0), n=20, test="best", reps=8000, seed=1
    ).summary
    assert found["test"][0] in ("Score", "Wald", "Welch")
    assert abs(found["size"][0] - 0.05) < 6 * found["size_se"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "best", "calibrate": False}, "calibrate=True"),
        ({"test": "good"}, "'best'"),
        ({"alternative": "less"}, "for test='best'"),
        ({"null": rl.Normal(0, 0)}, "binary responses"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        rl.compare(rl.YiWang(), TRUTH, n=20, **options)
