from dataclasses import replace

import pytest

import rarlab as rl
from rarlab.engine.calibration import runs
from rarlab.support.bundled import sharing_runs

TRIAL = rl.Trial(rl.Thompson(), 30, looks=2, stopping=rl.Posterior(0.9, 0.2, "control"))
USUAL = {"design": TRIAL, "null": rl.Binary(0.3, 0.3, 0.3), "reps": 1000, "seed": 1}


def test_a_shared_error_is_not_simulated_again_under_other_names(monkeypatch):
    simulate, asked = runs.simulate_trials, []

    def counted(*arguments, reps, seed):
        asked.append(reps)
        return simulate(*arguments, reps=reps, seed=seed)

    given = USUAL | {"reps": 8000}  # so that its rough runs are long enough to be shared too
    with sharing_runs():
        first = rl.calibrate(**given)
        monkeypatch.setattr(runs, "simulate_trials", counted)
        again = rl.calibrate(**given | {"design": replace(TRIAL, arms=["Low", "High", "None"])})
    assert (again.stopping, again.size) == (first.stopping, first.size)
    assert asked == []


@pytest.mark.parametrize(
    "change",
    [
        {"design": replace(TRIAL, design=rl.Thompson(floor=0.2))},
        {"design": replace(TRIAL, stopping=rl.Posterior(0.8, 0.2, "control"))},
        {"design": replace(TRIAL, better="lower")},
        {"null": rl.Binary(0.3, 0.3, 0.3, delay=9)},
        {"null": rl.Binary(0.5, 0.5, 0.5)},
        {"reps": 1001},
        {"seed": 2},
    ],
)
def test_no_other_trial_takes_it(change):
    alone = rl.max_size(**USUAL | change)
    with sharing_runs():
        assert rl.max_size(**USUAL) != rl.max_size(**USUAL | change) == alone
