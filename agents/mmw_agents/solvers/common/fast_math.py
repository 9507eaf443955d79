"""A logarithm that compiled loops can vectorise."""

import math

import numpy as np

from mmw_gym.support.jit import in_place_kernel

_LN_2 = math.log(2.0)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@in_place_kernel
def log1p(x: float) -> float:
    """`ln(1 + x)` for finite `x >= 0`, to a relative 1e-13. Unlike libm's, it vectorises."""
    bits = np.float64(1.0 + x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    offset = x if exponent == 0 else mantissa - 1.0
    # ln(1 + offset) = 2 atanh(z), and |z| < 0.172 makes that series short.
    z = offset / (2.0 + offset)
    q = z * z
    q2 = q * q
    low = 2 + q * (2 / 3) + q2 * (2 / 5 + q * (2 / 7))
    high = 2 / 9 + q * (2 / 11) + q2 * (2 / 13 + q * (2 / 15))
    return exponent * _LN_2 + z * (low + q2 * q2 * high)
