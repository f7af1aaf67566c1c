"""Correcting a test's critical value, at every trial size at once, to its nominal level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rarlab._kernels import TIE
from rarlab.evaluation.result import Result
from rarlab.inference.contract import Judge, Test
from rarlab.inference.z_tests import ZStatisticTest

_HALVINGS = 13
_REACH = 4.0  # how far from the nominal critical value the search goes


@dataclass(frozen=True)
class CriticalBySize(Test):
    """A z statistic with a critical value for each trial size."""

    statistic: ZStatisticTest = field(kw_only=True)
    criticals: Mapping[int, float] = field(kw_only=True)

    def _judge(self, response: str) -> Judge:
        thresholds = {size: critical + TIE for size, critical in self.criticals.items()}
        return replace(self.statistic._judge(response), threshold=thresholds)


def corrected(
    test: ZStatisticTest, sizes: Sequence[int], under_null: Callable[[Test], Result]
) -> CriticalBySize:
    """The least critical values, to 0.001, at which `under_null` rejects with at most alpha.

    A size at which none in reach will do gets an infinite one, and never rejects.
    """

    def with_criticals(values: np.ndarray) -> CriticalBySize:
        return CriticalBySize(statistic=test, criticals=dict(zip(sizes, values, strict=True)))

    low = np.full(len(sizes), test._critical_value() - _REACH)
    high, valid = low + 2 * _REACH, np.full(len(sizes), np.inf)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        holds = under_null(with_criticals(middle)).summary["reject"].to_numpy() <= test.alpha
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        valid = np.where(holds, middle, valid)
    return with_criticals(valid)
