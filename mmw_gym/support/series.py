"""Elementary functions by their series. A loop that calls the C library's cannot vectorise."""

import math

import numpy as np

from mmw_gym.support.jit import in_place_kernel, inlined_kernel, kernel

_LN_2, _LOG2_E = math.log(2), 1 / math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds to a whole number, and leaves that in the last bits as a float's exponent."""
_LOWEST = -1023 * _LN_2
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_E2, _E3, _E4, _E5, _E6, _E7, _E8, _E9, _E10, _E11, _E12 = (
    1 / math.factorial(n) for n in range(2, 13)
)
_S1, _S3, _S5, _S7, _S9, _S11, _S13, _S15 = (
    (-1) ** (n // 2) * (math.pi / 2) ** n / math.factorial(n) for n in range(1, 16, 2)
)


@kernel(fastmath={"contract"}, _nrt=False, is_inner=True)
def exponentiate(values: np.ndarray, count: int) -> None:
    """Replace the first `count` float64 values, each below 709, by their exp, to 13 digits."""
    for index in range(count):
        x = values[index]
        x = x if x > _LOWEST else _LOWEST
        rounded = x * _LOG2_E + _ROUNDER
        r = x - (rounded - _ROUNDER) * _LN_2
        # In groups that need not wait for each other.
        r2 = r * r
        high = _E8 + r * _E9 + r2 * (_E10 + r * _E11 + r2 * _E12)
        high = _E4 + r * _E5 + r2 * (_E6 + r * _E7 + r2 * high)
        power_of_two = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
        values[index] = (1.0 + r + r2 * (_E2 + r * _E3) + r2 * r2 * high) * power_of_two


@in_place_kernel
def log1p(x: float) -> float:
    """`ln(1 + x)` for finite `x >= 0`, to a relative 1e-13."""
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


@inlined_kernel
def cos_and_sin(turns: float) -> tuple[float, float]:
    """Of an angle in whole turns, to 2e-15: those of a quarter of the angle, doubled twice."""
    x = turns - np.rint(turns)
    y = x * x
    high = _S9 + y * (_S11 + y * (_S13 + y * _S15))
    sin = x * (_S1 + y * (_S3 + y * (_S5 + y * (_S7 + y * high))))
    cos, sin = 1.0 - 2.0 * sin * sin, 2.0 * sin * math.sqrt(1.0 - sin * sin)
    return 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
