"""exp and log in plain arithmetic, good to a few units in the last place.

A call to the C library stops a loop from vectorizing, which costs a factor of about five, and its
last bit differs between platforms, so one seed could give two answers.
"""

import math

import numpy as np

from rarlab._compile import inlined

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_TERMS = tuple(2 / power for power in range(21, 0, -2))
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
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value
