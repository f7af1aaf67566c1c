"""The textbook power of a trial with equal arms, which papers use as their yardstick."""

import numpy as np
from scipy.special import ndtr

from rarlab.kernels.arrays import Floats
from rarlab.model.default_tests import DEFAULT_TESTS
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.z_tests import Wald, ZTest, critical_value
from rarlab.model.responses.scenario import Scenario, require_ideal
from rarlab.support import checks


def asymptotic_power(scenario: Scenario, *, n: int, test: Wald | ZTest | None = None) -> Floats:
    """Give the large-sample power with n/2 patients on each arm, for each row of the scenario.

    It treats the difference in means as normal with its true variance. For normal responses and
    `ZTest` that is exact.

    Parameters
    ----------
    scenario : Binary, Normal or Exponential
        The truth, with two arms and no stresses.
    n : int
        The number of patients on both arms together.
    test : Wald or ZTest, optional
        By default `Wald()`.

    Examples
    --------
    >>> import rarlab as rl
    >>> one_sided = rl.Wald(alternative="greater")
    >>> rl.asymptotic_power(rl.Binary(0.6, 0.4), n=100, test=one_sided).round(3)
    array([0.654])
    """
    test = DEFAULT_TESTS.asymptotic_power() if test is None else test
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    if not isinstance(test, Wald | ZTest):
        raise TypeError(f"test must be Wald() or ZTest(sd=...), not {test!r}")
    require_ideal(scenario, "asymptotic_power")
    half = checks.whole_number("n", n, 2) / 2
    return power_with_arms(scenario, test, np.array([half, half]))


def power_with_arms(
    scenario: Scenario, test: Wald | ZTest, patients: Floats, true_only: bool = False
) -> Floats:
    """Give the same power with so many patients on each arm, or only that in the true direction."""
    error = np.sqrt((scenario.sds**2 / patients).sum(axis=1))
    assumed = np.sqrt((np.square(test.sd) / patients).sum()) if isinstance(test, ZTest) else error
    effect, needed = scenario.means[:, 0] - scenario.means[:, 1], critical_value(test) * assumed
    sides = [side] if (side := SIDES[test.alternative]) else [1.0, -1.0]
    with np.errstate(divide="ignore", invalid="ignore"):
        each = [ndtr((side * effect - needed) / error) for side in sides]
    counted = [side * effect > 0 if true_only else True for side in sides]
    power = sum(np.where(keep, chance, 0.0) for keep, chance in zip(counted, each, strict=True))
    return np.where(assumed > 0, power, 0.0)  # an undefined statistic does not reject
