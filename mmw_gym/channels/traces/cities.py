"""Recognising the test cities in a trace, whatever its file is called."""

from functools import cache
from typing import Any

import numpy as np

from mmw_gym.channels.traces.storage import TEST_CITIES, load_trace
from mmw_gym.channels.traces.trace import Trace

_PATHS = 3
"""Two paths, direct and off the ground, could be those of any open street."""
_LEAST_LINKS, _LEAST_SHARE = 5, 0.001
"""Fewer of a trace's links may match by chance."""


def find_test_cities(trace: Any) -> tuple[str, ...]:
    """The test cities whose links a trace holds, even if it is a cut or a mix. None holds none."""
    if trace is None or (trace := load_trace(trace)).path_gain is None:
        return ()
    links = _signatures(trace)
    least = max(_LEAST_LINKS, _LEAST_SHARE * len(links))
    shared = (np.isin(_signatures_of(city), links).sum() for city in TEST_CITIES)
    return tuple(city for city, count in zip(TEST_CITIES, shared, strict=True) if count >= least)


@cache
def _signatures_of(city: str) -> np.ndarray:
    return _signatures(load_trace(city))


def _signatures(trace: Trace) -> np.ndarray:
    """A hash of each link's first paths by their angles, which no change of power moves."""
    if trace.path_gain is None or trace.shape[3] < _PATHS:
        return np.zeros(0, np.uint64)
    has_paths = trace.path_gain[..., _PATHS - 1] > 0
    signature = np.zeros(np.count_nonzero(has_paths), np.uint64)
    for angles in (trace.aod_az, trace.aod_el):
        assert angles is not None
        for degrees in angles[..., :_PATHS][has_paths].T:
            signature = signature * np.uint64(1_000_003) + np.rint(16 * (degrees % 360)).astype(
                np.uint64
            )
    return np.unique(signature)
