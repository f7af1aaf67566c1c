import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import METRICS


@pytest.fixture(scope="module")
def fair():
    return rl.exact({"<b>fair</b>": rl.CompleteRandomization()}, rl.Binary(0.6, 0.4), n=[10, 40])


def test_columns(fair):
    metrics = [*METRICS, "win_a", "win_b", "power", "blocks"]
    errors = [f"{metric}_se" for metric in metrics]
    assert list(fair.summary) == ["design", "n", "method", "mean_a", "mean_b", *metrics, *errors]
    assert (fair.summary[errors] == 0).all(axis=None)
    assert fair.allocation.index.tolist() == list(range(41))


def test_tails_and_quantiles_are_the_binomials(fair):
    below = fair.share_below(0.3)
    assert below["probability"].tolist() == pytest.approx(stats.binom.cdf([2, 11], [10, 40], 0.5))
    assert below["probability_se"].tolist() == [0, 0]
    levels = [0.01, 0.25, 0.5, 0.9]
    assert fair.quantiles(levels).loc[1].tolist() == stats.binom.ppf(levels, 40, 0.5).tolist()


def test_errors_for_a_planned_number_of_trials(fair):
    assert fair.standard_errors(101)["share_a"].tolist() == pytest.approx(
        np.sqrt(0.25 / np.array([10, 40]) / 100)
    )


def test_display_keeps_names_as_text_and_names_the_test(fair):
    assert "&lt;b&gt;fair" in fair._repr_html_()
    assert "Wald(alpha=0.05" in repr(fair)
