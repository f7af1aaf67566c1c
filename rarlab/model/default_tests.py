"""Which test a trial has when it names none, or is given one that is meant for several designs."""

from dataclasses import replace
from typing import NamedTuple

from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import Test, as_default, for_response, level_of
from rarlab.model.inference.fisher import Fisher
from rarlab.model.inference.welch import Welch
from rarlab.model.inference.z_tests import Score, Wald
from rarlab.model.trial import Trial

BEST = "best"  # each design takes the most powerful of these, once they are calibrated
CANDIDATES = Score, Conditional, Wald, Fisher, Welch


class DefaultTests(NamedTuple):
    """The test of each public call, for a trial that names none.

    A stopping rule's own `default_test` comes before all of these, and then that for a margin.
    Otherwise a design that adapts in blocks takes `CMH`. The best is chosen whatever the trial. A
    kind of response that has a test of its own always takes that.
    """

    trial: type[Test] = Wald  # in every call that is not named below
    compare: type[Test] = Score
    plan: str = BEST
    rough_plan: type[Test] = Score  # which has no time to choose
    asymptotic_power: type[Wald] = Wald
    margin: type[Test] = Score  # one-sided toward benefit, at 0.025


DEFAULT_TESTS = DefaultTests()


def suited(test: Test, design: Design) -> Test:
    """Return the test, or `CMH` with the same settings if the design adapts in blocks."""
    if not usual_procedure(design).stratified or isinstance(test, CMH | Conditional):
        return test
    return CMH(level_of(test), test.alternative, getattr(test, "critical", None))


def test_of(trial: Trial, default: type[Test] = DEFAULT_TESTS.trial) -> Test | None:
    """Return the trial's test, or its default. Some stopping rules take none."""
    if trial.test:
        return trial.test
    if trial.stopping:
        return trial.stopping.test_in(trial)
    if trial.hypothesis.gap:
        return as_default(for_response(DEFAULT_TESTS.margin(), trial.response), trial.hypothesis)
    return for_response(suited(default(), trial.design), trial.response)


def with_test(trial: Trial, default: type[Test] = DEFAULT_TESTS.trial) -> Trial:
    test = test_of(trial, default)
    return trial if test is trial.test else replace(trial, test=test)


def final_test(trial: Trial) -> Test:
    """Return a test that evaluators can run. Under a rule that takes none, it never decides."""
    return test_of(trial) or for_response(Score(), trial.response)
