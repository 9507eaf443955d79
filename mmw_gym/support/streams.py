"""Random numbers inside compiled loops.

Handing a NumPy `Generator` to numba costs as much as a quarter of an env step, and numba's own
state is global. So kernels draw from SplitMix64 (Steele, Lea and Flood, 2014). Its whole state
is one uint64, which a `Generator` seeds and which pickles with its owner.
"""

import math
from typing import Protocol, runtime_checkable

import numpy as np

from mmw_gym.support.jit import in_place_kernel, inlined_kernel, inner_kernel, kernel


@runtime_checkable
class Redrawing(Protocol):
    """A part of the env that has drawn some of its future, or keeps a stream of its own."""

    def redraw(self, rng: np.random.Generator) -> None:
        """Keep the present, and draw all that is to come from `rng`."""


def redraw(part: object, rng: np.random.Generator) -> None:
    if isinstance(part, Redrawing):
        part.redraw(rng)


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """A stream, uint64 `[1]`, seeded by one draw from `rng`."""
    if type(rng.bit_generator) is np.random.PCG64:  # the same number, without NumPy's checks
        return rng.bit_generator.random_raw(1)
    return rng.integers(0, 2**64, size=1, dtype=np.uint64)


@in_place_kernel
def bits(stream: np.ndarray) -> np.uint64:
    """64 random bits."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return scramble(stream[0])


@inlined_kernel
def scramble(key: np.uint64) -> np.uint64:
    """64 bits that look random, and are always the same for one key."""
    mixed = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@in_place_kernel
def uniform(stream: np.ndarray) -> float:
    """Uniform on [0, 1)."""
    return np.int64(bits(stream) >> np.uint64(11)) * 2.0**-53


@in_place_kernel
def below(stream: np.ndarray, count: int) -> int:
    """Uniform on 0 to `count - 1`."""
    return int(uniform(stream) * count)


@in_place_kernel
def exponential(stream: np.ndarray) -> float:
    """Exponential with mean 1."""
    return -math.log(1.0 - uniform(stream))


@in_place_kernel
def poisson(stream: np.ndarray, mean: float) -> int:
    """Poisson, for small means."""
    count, elapsed = 0, exponential(stream)
    while elapsed < mean:
        count += 1
        elapsed += exponential(stream)
    return count


def _ziggurat_edges() -> np.ndarray:
    """Widths `[257]` of 256 equal-area layers under the bell curve, the base layer first."""
    area = 0.004928673233974655
    edges = [area / math.exp(-(_TAIL**2) / 2), _TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_TAIL = 3.6541528853610088
_EDGES = _ziggurat_edges()
_WIDTHS = _EDGES * 2.0**-52  # for a signed integer of 53 bits
_HEIGHTS = np.array([math.exp(-(edge**2) / 2) for edge in _EDGES])


@kernel(forceinline=True, _nrt=False)
def normal(stream: np.ndarray) -> float:
    """A standard normal, by the ziggurat of Marsaglia and Tsang (2000)."""
    drawn = np.int64(bits(stream))
    x = (drawn >> 11) * _WIDTHS[drawn & 255]
    return x if abs(x) < _EDGES[(drawn & 255) + 1] else _beyond_the_core(stream, drawn)


@inner_kernel
def _beyond_the_core(stream: np.ndarray, drawn: np.int64) -> float:
    """Finish the rare draw that fell in the tail or on a layer's edge, or draw again."""
    while True:
        layer = drawn & 255
        x = (drawn >> 11) * _WIDTHS[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        while layer == 0:
            excess = exponential(stream) / _TAIL
            if 2.0 * exponential(stream) > excess * excess:
                return math.copysign(_TAIL + excess, x)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if low + (high - low) * uniform(stream) < math.exp(-0.5 * x * x):
            return x
        drawn = np.int64(bits(stream))
