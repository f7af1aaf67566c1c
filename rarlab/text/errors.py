"""A type I error in words, always with its nulls and any Monte Carlo error."""

from typing import Any

from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import for_response, words_of_test
from rarlab.model.inference.z_tests import Score
from rarlab.model.nulls import on_edge
from rarlab.model.responses.scenario import mean_columns


def size_in_words(size: float, error: float, exact: bool) -> str:
    if error:
        return f"{size:.4f} (Monte Carlo standard error {max(error, 1e-4):.4f})"
    return f"{size:.4f}" if exact else f"{size:.4f} (in a search that used simulation)"


def _has_unlike_arms(comparison: Any) -> bool:
    """Tell whether every design was tried under some null in which an arm is off the edge."""
    columns, curves = list(mean_columns(comparison.result.scenario)), comparison.curves
    if not set(columns) <= set(curves):
        return False
    linear = comparison.result.scenario._linear
    means = {x: linear(rows[columns].dropna().to_numpy()) for x, rows in curves.groupby("design")}
    return not any(on_edge(means[x], y.hypothesis.gap).all() for x, y in comparison.trials.items())


def _has_margin(comparison: Any) -> bool:
    return any(trial.hypothesis.gap for trial in comparison.trials.values())


def error_heading(comparison: Any) -> str:
    """Head a column of a comparison's worst type I errors, with the nulls that they are over."""
    several = comparison.result.scenario.arms > 2
    if _has_unlike_arms(comparison):
        return f"Worst type I error, {'some arms unlike' if several else 'nulls given'}"
    return f"Worst type I error, {'at the margin' if _has_margin(comparison) else 'all arms alike'}"


def familywise_in_words(comparison: Any) -> str:
    """Say what the type I error of more than two arms is the chance of, and what it is not."""
    if _has_unlike_arms(comparison):
        return (
            "The type I error is the chance of any false claim under the nulls that were tried, "
            "in some of which the arms differ."
        )
    null = "every arm is at the margin" if _has_margin(comparison) else "all arms are alike"
    return (
        f"The type I error is the chance of a claim when {null} (weak control). When some arms "
        "are better than others, a false claim can be likelier than that."
    )


def usual_threshold(comparison: Any) -> str:
    """Say what a comparison's `usual_size` is the error of."""
    kinds = dict.fromkeys(_usual(comparison, each) for each in comparison.trials.values())
    return f"The usual threshold is {', or '.join(kinds)}, with no calibration."


def _usual(comparison: Any, trial: Any) -> str:
    if trial.stopping:
        return f"the stopping rule's own {'boundaries' if trial.test else 'thresholds'}"
    test = (
        for_response(Score(), trial.response)
        if comparison.best or isinstance(trial.test, Conditional)
        else trial.test
    )
    name = words_of_test(test, comparison.result.scenario.response, trial.hypothesis).name
    return f"that of the plain {name} at α"
