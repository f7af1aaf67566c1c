"""Elementary functions in plain arithmetic, good to 1e-13 or better.

A call to the C library stops a loop from vectorizing, which costs a factor of about five, and its
last bit differs between platforms, so one seed could give two answers.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from rarlab.kernels.compiling import inlined

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(12, 0, -1))  # of (e^x − 1) / x
# Taylor series in x², shortened by Chebyshev economization: those of 2 (atanh x − x) / x³ for
# |x| ≤ 0.1716, and of sin x / x and (cos x − 1) / x² for |x| ≤ π/2.
_ATANH_TERMS = (
    0.130873486686069, 0.13268699694890257, 0.15386242634932296, 0.1818179558210357,
    0.22222222392303262, 0.2857142857080076, 0.40000000000000885, 0.6666666666666666,
)  # fmt: skip
_SIN_TERMS = (
    -7.374407133078704e-13, 1.6048170079862957e-10, -2.505188200874046e-08, 2.7557316610155224e-06,
    -0.00019841269824871565, 0.008333333333282797, -0.16666666666666075, 0.9999999999999999,
)  # fmt: skip
_COS_TERMS = (
    4.627685222712175e-14, -1.1464690720543447e-11, 2.0876630897004176e-09, -2.7557317767839367e-07,
    2.4801587292450876e-05, -0.001388888888886073, 0.04166666666666634, -0.5,
)  # fmt: skip
# The Chebyshev interpolant of erfcx(x) (x + 3) / 3 in y = (x − 3) / (x + 3), in powers of y.
_ERFC_TERMS = (
    6.4144842326641084e-09, 1.076841726899147e-08, -5.794863682240244e-08,
    -1.24816142488271e-07, 3.108401870122179e-07, 9.080807103600813e-07,
    -1.5678349882364273e-06, -5.813618270167353e-06, 1.0126130189291872e-05,
    3.584944926728894e-05, -9.225752935151375e-05, -0.00018276872332023689,
    0.0010113537303869434, -0.0004041390563268799, -0.00894241152016102,
    0.03984258710990982, -0.1034890873008577, 0.19674278570093456,
    -0.2944648177232904, 0.3580023023627821,
)  # fmt: skip
# Adding this rounds a float to an integer, and leaves that integer in the sum's low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def exp(x: float) -> float:
    """e^x, with x held to [-700, 700] so that the result is never 0 or infinite."""
    x = min(max(x, -700.0), 700.0)
    rounded = np.float64(_fused(x, 1 / math.log(2), _ROUNDER))
    twos = rounded - _ROUNDER
    rest = _fused(twos, -_LOG2_LOW, _fused(twos, -_LOG2_HIGH, x))
    scale = np.int64((rounded.view(np.int64) - _ROUNDER_BITS + 1023) << 52).view(np.float64)
    return _fused(rest, _polynomial(_EXP_TERMS, rest), 1.0) * scale


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive, finite x of at least 1e-307."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    twos = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _fused(ratio * ratio, _polynomial(_ATANH_TERMS, ratio * ratio), 2.0)
    return _fused(twos, _LOG2_HIGH, _fused(ratio, series, twos * _LOG2_LOW))


@inlined
def sin_and_cos(x: float) -> tuple[float, float]:
    """Return the sine and cosine of an x in [−π/2, π/2]."""
    return x * _polynomial(_SIN_TERMS, x * x), _fused(x * x, _polynomial(_COS_TERMS, x * x), 1.0)


@inlined
def normal_cdf(z: float) -> float:
    x = min(abs(z), 40.0) * math.sqrt(0.5)
    y = (x - 3) / (x + 3)
    tail = exp(-x * x) * (1 - y) / 4 * _polynomial(_ERFC_TERMS, y)
    return tail if z < 0 else 1 - tail


@inlined
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    """Highest power first, and a multiple of four terms: four short chains overlap in time."""
    square = x * x
    fourth = square * square
    a, b, c, d = terms[:4]
    for at in range(4, len(terms), 4):
        a, b = _fused(a, fourth, terms[at]), _fused(b, fourth, terms[at + 1])
        c, d = _fused(c, fourth, terms[at + 2]), _fused(d, fourth, terms[at + 3])
    return _fused(_fused(a, x, b), square, _fused(c, x, d))


def _fused(a: float, b: float, c: float) -> float:
    """a b + c. Compiled, it is one instruction with one rounding, the same on every processor."""
    return a * b + c


@intrinsic
def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, values: builder.fma(*values)


overload(_fused, {"forceinline": True}, strict=False)(lambda a, b, c: lambda a, b, c: _fma(a, b, c))
