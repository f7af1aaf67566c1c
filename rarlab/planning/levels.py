"""A test's true type I error under a design, and the threshold that holds it to alpha."""

from typing import Any

import pandas as pd

from rarlab.engine.calibration.calibrator import Calibrator, validated
from rarlab.engine.calibration.guarded import guarded_nulls
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.evaluation import checked_seed
from rarlab.model.arguments import Designs, Tests, as_trial, for_each_design
from rarlab.model.calibration import TypeIError, wanted_level
from rarlab.model.default_tests import with_test
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import Trial, stated_for, with_kind
from rarlab.support import checks
from rarlab.support.progress import Progress, Report, reporting


@for_each_design
def max_size(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    familywise: str | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> TypeIError:
    """Find the test's worst type I error under a design.

    It is exact, and over every common success rate, for two binary arms where the design allows
    that and n ≤ 1,000. Otherwise it is the highest of simulated errors, which tends to overstate a
    little. Under a stopping rule or `Conditional`, the worst null is measured again on fresh
    trials. With more arms or a stopping rule, the error is the chance of any false winner.

    Parameters
    ----------
    design : Trial or Design
        For a dict of them, the result is a dict too.
    null : Scenario, optional
        Equal arms, as in `Normal(0, 0)` or `Binary(rates, rates, drift=0.1)`. If it is given, only
        its rows count, and effective arms may stand beside the equal ones. Otherwise a binary
        design that must be simulated is tried at 13 or more rates, and then around the worst. A
        normal null that states no sd takes that of a `ZTest`, or else 1. A Trial that states a
        continuous response has the default means of 0 if it is normal, and 1 if exponential.
        A Trial with strata is by default tried both with strata that are alike and with strata
        whose levels are far apart. Give a `Strata` to choose those yourself.
    familywise : {"weak", "strong"}, optional
        With more than two arms, "weak" guards the nulls at which all arms are equal. "strong" also
        searches those at which some arms are effective or poor. Unless `null` is given, the default
        is strong for claims against a control, and weak for `Posterior(versus="all")`.
    test, n, update_every, reps, seed, progress
        As in `simulate`.

    Returns
    -------
    float
        It also has `.se`, its Monte Carlo error, `.at`, the control's mean where it occurs, and
        `.nulls`, which says in words which nulls were tried.

    Examples
    --------
    >>> import rarlab as rl
    >>> worst = rl.max_size(rl.solve_crdp(75), rl.Fisher(alpha=0.1), n=75)
    >>> round(worst, 5), round(worst.at, 2)
    (0.10297, 0.87)
    """
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        calibrator = _calibrator(trial, null, familywise, False, reps, seed, report)
        return calibrator.measured().worst(calibrator.nominal)


@for_each_design
def size_curve(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    familywise: str | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """Tabulate the type I error `size`, and `size_se`, at each common `mean`.

    Parameters
    ----------
    design, test, n, null, familywise, update_every, reps, seed, progress
        As in `max_size`.
    """
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        calibrator = _calibrator(trial, null, familywise, False, reps, seed, report)
        return calibrator.measured().table(calibrator.nominal)


@for_each_design
def calibrate(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    alpha: float | None = None,
    null: Scenario | None = None,
    familywise: str | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Any:
    """Find the most powerful threshold of a test whose worst type I error is at most alpha.

    Given a Trial, it returns one with its `arms` and `response` filled in. Given a design, it
    returns a test. The test has a new `critical`, or for `Fisher` a new nominal `alpha`.
    Tables often tie at the threshold, so never round a
    critical value down. The result's `size` is its worst error.

    With a stopping rule it tunes the `superiority` of `Posterior`, or the alpha that `Spending`
    spends, to three or four digits. The level then holds even if a futility bound is overruled.

    A drift, a delay or dropout in `null` may not come, so the level is held both with and without
    each. A simulated error is measured on fresh trials, with a warning if it is clearly above
    alpha.

    Parameters
    ----------
    alpha : float, optional
        The level to hold. By default it is the one that the trial was last held to, or else the
        test's own, or 0.05 under `Posterior`.
    design, test, n, null, familywise, update_every, reps, seed, progress
        As in `max_size`.

    Examples
    --------
    >>> import rarlab as rl
    >>> valid = rl.calibrate(rl.Thompson(), rl.Score(), n=50)
    >>> valid.size <= 0.05
    True
    """
    if isinstance(design, Trial) and alpha is None and isinstance(test, float):
        test, alpha = None, test  # calibrate(trial, 0.05)
    alpha = None if alpha is None else checks.number("alpha", alpha, 0, 1, strict=True)
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        calibrator = _calibrator(trial, null, familywise, True, reps, seed, report)
        alpha = alpha or wanted_level(trial)
        calibration = calibrator.calibrated(alpha)
        valid = validated(calibration.trial, alpha, calibrator.validation(calibration))
    return (
        with_kind(valid, calibrator.nulls[0].scenario) if isinstance(design, Trial) else valid.test
    )


def _calibrator(
    trial: Trial,
    null: Scenario | None,
    familywise: str | None,
    calibrating: bool,
    reps: int,
    seed: int | None,
    report: Report,
) -> Calibrator:
    trial, runs = (
        with_test(stated_for(trial, null)),
        NullRuns((trial.n,), reps, checked_seed(seed), report),
    )
    checks.whole_number("n", trial.n, 1, 10**9)
    return Calibrator(trial, guarded_nulls(trial, None, null, familywise, calibrating), runs)
