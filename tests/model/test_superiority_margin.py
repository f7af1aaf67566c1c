"""An arm wins only if it is shown to be better by more than a margin."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rarlab as rl
from tests.live import log_from, stage
from tests.truth import assert_near

PAIRS = rl.PermutedBlocks(2)


def z_by_maximization(a, b, each, gap):
    rate = optimize.minimize_scalar(
        lambda x: -stats.binom.logpmf([a, b], each, [x + gap, x]).sum(),
        bounds=(0, 1 - gap),
        options={"xatol": 1e-10},
    ).x
    variance = ((rate + gap) * (1 - rate - gap) + rate * (1 - rate)) / each
    return ((a - b) / each - gap) / variance**0.5


def test_a_log_has_the_statistic_of_direct_maximization():
    trial, data = (
        rl.Trial(PAIRS, 200, superiority_margin=0.1),
        log_from(stage((60, 100), (35, 100))),
    )
    z = z_by_maximization(60, 35, 100, 0.1)
    assert z == pytest.approx(2.135, abs=5e-4)
    assert rl.take_look(data, trial).looks["value"][0] == pytest.approx(z, abs=1e-6)
    assert rl.analyze(data, trial, reps=0).planned.pvalue == pytest.approx(stats.norm.sf(z))
    assert not rl.analyze(data, replace(trial, superiority_margin=0.15), reps=0).planned.rejects


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_power_is_that_of_enumeration_and_a_benefit_within_the_margin_is_no_true_claim(better):
    a, b = np.indices((13, 13))
    wins = np.vectorize(z_by_maximization)(a, b, 12, 0.2) > 1.959964
    rates = np.array([[0.9, 0.3], [0.45, 0.3]])
    chances = [
        (stats.binom.pmf(a, 12, x) * stats.binom.pmf(b, 12, y))[wins].sum() for x, y in rates
    ]
    trial = rl.Trial(PAIRS, 24, superiority_margin=0.2, better=better)
    truth = rl.Binary(*(rates if better == "higher" else 1 - rates).T)
    rows = rl.exact(trial, truth).summary
    assert rows["win_a"].tolist() == pytest.approx(chances)
    assert rows["power"].tolist() == pytest.approx([chances[0], 0])
    simulated = rl.simulate(trial, truth, reps=20_000, seed=1).summary
    assert_near(simulated["win_a"], chances, simulated["win_a_se"])


def test_calibration_holds_the_level_on_the_margin():
    valid = rl.calibrate(rl.Trial(rl.YiWang(), 30, superiority_margin=0.15))
    controls = np.linspace(0, 0.85, 35)
    errors = rl.exact(valid, rl.Binary(np.minimum(controls + 0.15, 1), controls)).summary["reject"]
    assert 0.9 * valid.size < errors.max() <= valid.size + 1e-9 <= 0.025 + 1e-9


def test_a_posterior_is_that_of_a_benefit_above_the_margin():
    rule = rl.Posterior(0.9, versus="control")
    trial = rl.Trial(PAIRS, 80, looks=2, stopping=rule, superiority_margin=0.1)
    found = rl.take_look(log_from(stage((15, 20), (8, 20))), trial).looks["value"][0]
    drug, placebo = stats.beta(16, 6), stats.beta(9, 13)
    expected, _ = integrate.quad(lambda x: placebo.pdf(x) * drug.sf(x + 0.1), 0, 1)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"noninferiority": 0.1},
        {"test": rl.Score()},
        {"test": rl.Fisher(0.025, "greater")},
        {"stopping": rl.Posterior(), "looks": 2},
        {"stopping": rl.Posterior(versus="control"), "looks": 2, "after_win": "promote"},
    ],
    ids=str,
)
def test_what_cannot_take_the_margin_is_refused(settings):
    with pytest.raises(ValueError, match="superiority_margin"):
        rl.Trial(PAIRS, 40, superiority_margin=0.1, **settings)


def test_it_is_saved_in_format_4(tmp_path):
    trial, path = rl.Trial(PAIRS, 40, superiority_margin=0.1), tmp_path / "trial.rarlab"
    trial.save(path)
    assert path.read_bytes().startswith(b"rarlab design, format 4\n")
    sample = Path(__file__).parents[1] / "saved" / "format-4-margin.rarlab"
    assert rl.load(path) == rl.load(sample) == trial


def test_a_null_that_misses_the_margin_draws_a_warning():
    trial = rl.Trial(PAIRS, 20, superiority_margin=0.1)
    with pytest.warns(UserWarning, match="right on the margin"):
        inside = rl.max_size(trial, null=rl.Binary(0.3, 0.3))
    assert inside < rl.max_size(trial, null=rl.Binary(0.4, 0.3)) / 2
