"""A fourth kind of response, Poisson counts, is this one file and needs no edit anywhere else."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab.extend import Arm, Scenario, inlined
from rarlab.kernels import generator
from rarlab.model.responses.contract import RESPONSES, Law, Laws, Response, Share
from rarlab.model.responses.posteriors import normal_approximation
from tests.truth import assert_near


@inlined
def _by_inversion(law: Law, share: Share, noise: float) -> float:
    count, term = 0.0, math.exp(-law.center)
    while noise > term > 0:
        noise, count = noise - term, count + 1
        term *= law.center / count
    return count


@inlined
def _moments(arm: Arm, smoothing: float) -> tuple[float, float]:
    return arm.total / arm.observed, arm.total / arm.observed


@inlined
def _pooled(a: Arm, b: Arm, null: float) -> tuple[float, float]:
    mean = (a.total + b.total) / (a.observed + b.observed)
    return mean, mean


@inlined
def _estimate(arm: Arm) -> tuple[float, float]:
    return arm.total / arm.observed, (abs(arm.total) + 0.5) / arm.observed**2


class CountResponse(Response):
    draw, noise, moments = staticmethod(_by_inversion), generator.uniforms, staticmethod(_moments)
    posteriors = normal_approximation(_estimate, "each arm's mean count")
    range, usual_mean = (0, 500), 2.0

    def laws(self, means, sds, drift, lower_is_better):
        return Laws(means, sds, drift)

    def null_variances(self, null):
        return _pooled


@pytest.fixture(scope="module")
def poisson():
    class Poisson(Scenario):
        response = CountResponse("count")

        @property
        def sds(self):
            return np.sqrt(self.means)

    yield Poisson
    del RESPONSES["count"]


PAIRS, RUNS = rl.PermutedBlocks(2), {"reps": 20_000, "seed": 1}


def chance_that(event, means, each):
    """With equal arms, the two totals are Poisson."""
    a, b = np.indices((400, 400))
    chances = stats.poisson.pmf(a, each * means[0]) * stats.poisson.pmf(b, each * means[1])
    return chances[event(a, b)].sum()


def power(means, each, critical=1.959964):
    return chance_that(lambda a, b: a - b > critical * np.sqrt(a + b), means, each)


def test_it_is_simulated(poisson):
    row = rl.simulate(PAIRS, poisson(3, 2), n=40, test=rl.Score(), **RUNS).summary
    assert_near(row["power"], power((3, 2), 20), row["power_se"])
    assert_near(row["total_response"], 100, row["total_response_se"])


def test_it_is_calibrated_and_sized(poisson):
    valid = rl.calibrate(rl.Trial(PAIRS, 40, test=rl.Score(), response="count"), **RUNS)
    assert 2 * power((2, 2), 20, valid.test.critical) == pytest.approx(0.05, abs=0.006)
    found = rl.sample_size(PAIRS, poisson(3, 2), test=rl.Score(), step=2, **RUNS)
    assert power((3, 2), found.n // 2) == pytest.approx(0.8, abs=0.015)


def test_thompson_sampling_follows_its_posterior(poisson):
    log = pd.DataFrame({"arm": ["A", "Control"] * 3, "outcome": [4, 1, 2, 3, 5, 0]})
    found = rl.next_allocation(rl.read_trial(log, response="count"), rl.Thompson())
    assert found.probabilities[0] == pytest.approx(stats.norm.cdf((11 - 4) / 16**0.5))
    assert rl.simulate(rl.Thompson(), poisson(3, 2), n=60, **RUNS).summary["share_a"][0] > 0.7


def test_a_posterior_rule_stops_it_and_the_methods_name_its_model(poisson):
    trial = rl.Trial(PAIRS, 40, looks=2, stopping=rl.Posterior(0.95))
    first = rl.simulate(trial, poisson(3, 2), **RUNS).looks.iloc[0]
    expected = chance_that(lambda a, b: a - b > 1.644854 * np.sqrt(a + b + 1), (3, 2), 10)
    assert_near(first["win_a"], expected, first["win_a_se"])
    text = rl.compare(trial, poisson(3, 2), reps=2000, seed=1).methods()
    assert "count responses" in text
    assert "a normal approximation to the posterior of each arm's mean count" in text
    assert "prior" not in text


def test_an_unknown_kind_is_refused():
    for test in (rl.Wald(), rl.Score(), rl.ZTest(sd=1), rl.CMH(), rl.Welch(), rl.Fisher()):
        with pytest.raises(ValueError, match="response must be one of"):
            test.rejection("unheard of")


def test_only_the_methods_for_a_table_ask_which_kind_a_response_is():
    package, names = Path(rl.__file__).parent, r'("(binary|normal|exponential)"|BINARY|NORMAL)'
    asking = re.compile(rf"response\b[^\n=]*([=!]=|\bis\b|\bin\b)[^\n:]*{names}|\bbinary: bool")
    found = {x.stem for x in package.rglob("*.py") if asking.search(x.read_text("utf-8"))}
    assert found <= {"calibrator", "conditional", "exact", "interval", "randomization"}
