"""An exponential that lets a compiled loop vectorise, which a call to the C library prevents."""

import math

import numpy as np

from mmw_gym.support.jit import inlined_kernel

_LN_2, _LOG2_E = math.log(2), 1 / math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds to a whole number, and leaves that in the last bits as a float's exponent."""
_LOWEST = -1023 * _LN_2


@inlined_kernel
def exp(x: float) -> float:
    """`math.exp` to a relative 1e-12, for `x` up to 709. Below -709 it is 0."""
    x = x if x > _LOWEST else _LOWEST
    rounded = x * _LOG2_E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN_2
    # Taylor's series, in groups that need not wait for each other.
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800)
    power_of_two = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    return (low + r4 * (middle + r4 * high)) * power_of_two
