import pytest


def slow_if(condition, cases):
    """Leave some of a test's cases to the slow run, so that the quick one still has the rest."""
    return [pytest.param(x, marks=[pytest.mark.slow] * bool(condition(x))) for x in cases]
