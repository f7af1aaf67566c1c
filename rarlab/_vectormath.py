"""Elementary functions in plain arithmetic, good to 1e-13 or better.

A call to the C library stops a loop from vectorizing, which costs a factor of about five, and its
last bit differs between platforms, so one seed could give two answers.
"""

import math

import numpy as np

from rarlab._compile import inlined

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(15, -1, -1))
_ATANH_TERMS = tuple(2 / power for power in range(23, 0, -2))
_SIN_TERMS, _COS_TERMS = (
    tuple((-1) ** term / math.factorial(2 * term + odd) for term in range(11, -1, -1))
    for odd in (1, 0)
)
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
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    twos = rounded - _ROUNDER
    rest = x - twos * _LOG2_HIGH - twos * _LOG2_LOW
    scale = np.int64((rounded.view(np.int64) - _ROUNDER_BITS + 1023) << 52).view(np.float64)
    return _polynomial(_EXP_TERMS, rest) * scale


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive, finite x of at least 1e-307."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    twos = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    ratio = (mantissa - 1) / (mantissa + 1)
    return twos * _LOG2_HIGH + (ratio * _polynomial(_ATANH_TERMS, ratio * ratio) + twos * _LOG2_LOW)


@inlined
def sin_and_cos(x: float) -> tuple[float, float]:
    """For x in [−π/2, π/2]."""
    return x * _polynomial(_SIN_TERMS, x * x), _polynomial(_COS_TERMS, x * x)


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
        a, b = a * fourth + terms[at], b * fourth + terms[at + 1]
        c, d = c * fourth + terms[at + 2], d * fourth + terms[at + 3]
    return (a * x + b) * square + (c * x + d)
