"""Which test a trial has when it names none, or is given one that is meant for several designs."""

from dataclasses import replace

from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import Test, as_default, level_of
from rarlab.model.inference.z_tests import Score, Wald
from rarlab.model.trial import Trial


def suited(test: Test, design: Design) -> Test:
    """Return the test, or `CMH` with the same settings if the design adapts in blocks."""
    if not usual_procedure(design).stratified or isinstance(test, CMH | Conditional):
        return test
    return CMH(level_of(test), test.alternative, getattr(test, "critical", None))


def test_of(trial: Trial, comparing: bool = False) -> Test | None:
    """Return the trial's test, or its default. Some stopping rules take none."""
    if trial.test:
        return trial.test
    if trial.stopping:
        return trial.stopping.test_in(trial)
    if trial.hypothesis.gap:
        return as_default(Score(), trial.hypothesis)
    return suited(Score() if comparing else Wald(), trial.design)


def with_test(trial: Trial, comparing: bool = False) -> Trial:
    test = test_of(trial, comparing)
    return trial if test is trial.test else replace(trial, test=test)


def final_test(trial: Trial) -> Test:
    """Return a test that evaluators can run. Under a rule that takes none, it never decides."""
    return test_of(trial) or Score()
