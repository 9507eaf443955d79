"""Which episodes, and which of a trace's points, belong to training, validation and testing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmw_gym.support.checks import check_float
from mmw_gym.support.errors import InputError

SPLIT_NAMES = ("train", "validation", "test")
DEFAULT_FRACTIONS = (0.8, 0.1, 0.1)
_PERIOD = 1000


def check_fractions(name: str, fractions: object) -> list[float]:
    if not isinstance(fractions, list | tuple | np.ndarray) or len(fractions) != len(SPLIT_NAMES):
        raise InputError(
            f"{name} must be three shares, for train, validation and test, such as "
            f"0.6,0.2,0.2; got {fractions!r}"
        )
    shares = [check_float(name, share, 0, 1) for share in fractions]
    if abs(sum(shares) - 1) > 1e-6:
        raise InputError(f"{name} must add up to 1, got {shares}")
    return shares


def split_of(indices: np.ndarray | int, fractions: Sequence[float]) -> np.ndarray:
    """The split, 0 to 2, of each index.

    Splits take turns in proportion to their shares, in a pattern that repeats. So every leading
    part of a dataset has those shares, and a longer dataset moves nothing to another side.
    """
    counts = [max(round(share * _PERIOD), 1) if share else 0 for share in fractions]
    turns = np.concatenate([np.arange(count) / max(count, 1) for count in counts])
    pattern = np.repeat(np.arange(len(counts)), counts)[np.argsort(turns, kind="stable")]
    return pattern[np.asarray(indices) % len(pattern)]


def divide_points(points: np.ndarray, fractions: Sequence[float], num_ues: int) -> dict[str, Any]:
    """The manifest's `split_points`: the shares, and the points of each split.

    The division ignores the dataset's seed, so that datasets of one trace agree on it.
    """
    shares = check_fractions("split_points", fractions)
    sides = split_of(np.arange(len(points)), shares)
    shuffled = np.random.default_rng(0).permutation(points)
    division: dict[str, Any] = {"fractions": shares}
    for side, name in enumerate(SPLIT_NAMES):
        division[name] = np.sort(shuffled[sides == side]).tolist()
        if shares[side] and len(division[name]) < num_ues:
            raise InputError(
                f"split_points leaves {name} {len(division[name])} of the trace's {len(points)} "
                f"points, but a row needs {num_ues}; give it a larger share or lower num_ues"
            )
    return division


def points_of(episode: int, division: dict[str, Any]) -> list[int]:
    """The points that an episode may draw its UEs from."""
    return division[SPLIT_NAMES[split_of(episode, division["fractions"])]]
