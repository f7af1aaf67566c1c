"""A test's true type I error under a design, and the threshold that holds it to alpha."""

from typing import Any

import pandas as pd

from rarlab.evaluation import checked_seed
from rarlab.inference.contract import Size
from rarlab.nulls.contract import Null
from rarlab.nulls.level import Level
from rarlab.parallel.progress import Progress, reporting
from rarlab.scenarios import Scenario
from rarlab.support import checks
from rarlab.trial import Designs, Tests, Trial, as_trial, for_each_design


@for_each_design
def max_size(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Size:
    """Find the test's worst type I error under a design.

    It is exact, and over every common success rate, for two binary arms where the design allows
    that and n ≤ 1,000. Otherwise it is the highest of simulated errors, which tends to overstate a
    little. With more arms or a stopping rule, the error is the chance of any false winner.

    Parameters
    ----------
    design : Trial or Design
        For a dict of them, the result is a dict too.
    null : Scenario, optional
        Equal arms, as in `Normal(0, 0)` or `Binary(rates, rates, drift=0.1)`. If it is given, only
        its rows count. A binary design that must be simulated otherwise takes 13 rates from
        0.02 to 0.98. A Trial does not know its arms, so give `null` for more than two, unless a
        ratio or a prior tells their number. Effective arms may then stand beside the equal ones.
    test, n, update_every, reps, seed, progress
        As in `simulate`.

    Returns
    -------
    float
        It also has `.se`, its Monte Carlo error, and `.at`, the common mean where it occurs.

    Examples
    --------
    >>> import rarlab as rl
    >>> worst = rl.max_size(rl.solve_crdp(75), rl.Fisher(alpha=0.1), n=75)
    >>> round(worst, 5), round(worst.at, 2)
    (0.10297, 0.87)
    """
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        level = Level(trial, null, reps, checked_seed(seed), report)
        return _unbiased(level).worst(level.nominal)


@for_each_design
def size_curve(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """Tabulate the type I error `size`, and `size_se`, at each common `mean`. See `max_size`."""
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        level = Level(trial, null, reps, checked_seed(seed), report)
        return _unbiased(level).errors(level.nominal).table()


@for_each_design
def calibrate(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    alpha: float | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Any:
    """Find the most powerful threshold of a test whose worst type I error is at most alpha.

    Given a Trial, it returns a Trial, and given a design, a test. The test has a new `critical`,
    or for `Fisher` a new nominal `alpha`. Tables often tie at the threshold, so never round a
    critical value down. The result's `size` is its worst error.

    With a stopping rule it tunes the `superiority` of `Posterior`, or the alpha that `Spending`
    spends, to four digits. The level then holds even if a futility bound is overruled.

    If the design is simulated, that is measured on fresh trials, with a warning if it is clearly
    above alpha. By default `alpha` is the test's own, or 0.05 under `Posterior`. The other
    parameters are as in `max_size`.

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
        level = Level(trial, null, reps, checked_seed(seed), report)
        valid = level.calibrated(alpha)
    return valid if isinstance(design, Trial) else valid.test


def _unbiased(level: Level) -> Null:
    """Return the null on trials that played no part in setting the test's own rule."""
    return level.first if level.nominal is level.trial else level.fresh
