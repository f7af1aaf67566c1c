import numpy as np
import pytest

from rarlab.kernels.arrays import Int32s
from rarlab.kernels.batch import new_batch
from rarlab.kernels.kernel import kernel


def weighted(a, b, first: float, table: Int32s, second: float) -> float:
    return first * a.total + second * b.total + table[1]


def test_settings_are_matched_by_name_in_any_order():
    batch, made = new_batch(2, 1), kernel(weighted, name=None)
    batch.total[:, 0] = 2, 3
    given = made.given(second=10, table=np.array([0, 500], np.int32)).given(first=1)
    assert given(batch)[0, 0] == 532
    with pytest.raises(TypeError, match=r"has the settings .* not 'third'"):
        made.given(third=1)
    with pytest.raises(TypeError, match="not given its setting 'second'"):
        made.given(first=1)(batch)
    with pytest.raises(TypeError, match="'bare' of <lambda> does not fit"):
        kernel(lambda a, b, bare: bare)
