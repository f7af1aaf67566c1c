import numpy as np
import pytest

from rarlab.kernels.arrays import Int32s
from rarlab.kernels.batch import new_batch
from rarlab.kernels.compiling import separate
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


@pytest.mark.parametrize("table", [[0, 500], np.array([0.0, 500]), np.int32([0, 7, 500])[::2]])
def test_an_array_is_converted_to_its_settings_type(table):
    made = kernel(weighted).given(first=0, second=0)
    assert made.given(table=table)(new_batch(2, 1))[0, 0] == 500


@pytest.mark.parametrize("table", [[0, 0.5], [0, 2**40], [[0, 1]], 3, ["0", "1"]])
def test_an_array_that_would_change_is_refused(table):
    with pytest.raises(TypeError, match="'table' must be one row of int32 values"):
        kernel(weighted).given(first=0, second=0, table=table)(new_batch(2, 1))


def test_an_error_in_a_separate_helper_reaches_python():
    @separate()
    def refuse(total: float) -> float:
        if total == 0:
            raise ValueError("no successes")
        return total

    with pytest.raises(ValueError, match="no successes"):
        kernel(lambda a, b: refuse(a.total))(new_batch(2, 1))
