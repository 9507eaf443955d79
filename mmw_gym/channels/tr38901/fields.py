"""Gaussian fields over the plane, whose values at two points correlate as exp(-distance).

Distances are in units of the correlation distance. A field is a function of a key and a place, so
it takes no memory, costs the same at every point, and is still the same when a UE returns.

It is a sum of layers. A layer has an independent normal at each corner of a triangular lattice,
interpolated and scaled to a fixed variance. A hash of the corner picks its normal from a table.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from mmw_gym.support.jit import in_place_kernel, inlined_kernel
from mmw_gym.support.streams import scramble

MAX_FIELDS = 256
"""Most that `fill_fields` gives at once."""
NUM_LAYERS = 6
_CELLS_PER_UNIT = tuple(3.0 ** (layer - 1) for layer in range(NUM_LAYERS))
# A least-squares fit. The correlation is within 0.03 of the exponential, and the variance of a
# step within 7 % of the exponential's, for steps as short as a hundredth.
_VARIANCES = (0.3259, 0.4441, 0.149, 0.0554, 0.016, 0.0096)
_TABLE_BITS = 16
_ALONG, _ACROSS = np.uint64(0xD1B54A32D192ED03), np.uint64(0x9E3779B97F4A7C15)


@cache
def normal_table() -> np.ndarray:
    """Evenly spaced quantiles of the standard normal, shuffled, with the first few repeated."""
    size, quantile = 2**_TABLE_BITS, NormalDist().inv_cdf
    table = np.array([quantile((index + 0.5) / size) for index in range(size)], np.float32)
    return np.resize(np.random.default_rng(0).permutation(table), size + MAX_FIELDS)


@inlined_kernel
def subkey(key: np.uint64, label: int) -> np.uint64:
    """The key of a field that is independent of those with another `label`."""
    return scramble(key + _ACROSS * np.uint64(label + 1))


@in_place_kernel
def field(table: np.ndarray, key: np.uint64, x: float, y: float, num_layers: int) -> float:
    """A standard normal. With fewer than `NUM_LAYERS` it lacks the finest detail."""
    total, variance = 0.0, 0.0
    for layer in range(num_layers):
        (first, second, third), (a, b, c) = _corners(key, layer, x, y)
        total += a * table[first] + b * table[second] + c * table[third]
        variance += _VARIANCES[layer]
    return total / math.sqrt(variance)


@in_place_kernel
def fill_fields(table: np.ndarray, key: np.uint64, x: float, y: float, values: np.ndarray) -> None:
    """Fill `values` with independent fields, for little more than the price of one."""
    for index in range(len(values)):
        values[index] = 0.0
    for layer in range(NUM_LAYERS):
        (first, second, third), (a, b, c) = _corners(key, layer, x, y)
        for index in range(np.uint64(len(values))):
            near = a * table[first + index] + b * table[second + index]
            values[index] += near + c * table[third + index]


@inlined_kernel
def _corners(
    key: np.uint64, layer: int, x: float, y: float
) -> tuple[tuple[np.uint64, ...], tuple[float, ...]]:
    """The places in the table, and the weights, of the three corners around a point."""
    key, cells = subkey(key, layer), _CELLS_PER_UNIT[layer]
    # Each lattice is shifted at random, so that no place is special.
    u = cells * (x - y / math.sqrt(3.0)) + np.int64(key & np.uint64(0xFFFF)) / 65536.0
    v = cells * y * (2.0 / math.sqrt(3.0)) + np.int64(key >> np.uint64(48)) / 65536.0
    column, row = np.floor(u), np.floor(v)
    u, v = u - column, v - row
    low = key + np.uint64(np.int64(column)) * _ALONG + np.uint64(np.int64(row)) * _ACROSS
    is_upper = u + v > 1.0
    a, b, c = abs(1.0 - u - v), 1.0 - v if is_upper else u, 1.0 - u if is_upper else v
    scale = math.sqrt(_VARIANCES[layer] / (a * a + b * b + c * c))
    tip, shift = low + _ALONG + _ACROSS if is_upper else low, np.uint64(64 - _TABLE_BITS)
    return (
        (scramble(tip) >> shift, scramble(low + _ALONG) >> shift, scramble(low + _ACROSS) >> shift),
        (a * scale, b * scale, c * scale),
    )
