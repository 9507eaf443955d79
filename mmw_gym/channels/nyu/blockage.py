"""Human blockage: people cross each pair of departure and arrival lobes.

A blocker cycles through clear, decaying, shadowed and rising, with exponential stays. Its loss
ramps up to its depth, holds, and ramps back; the losses of a pair's one to five blockers add in dB.
The rates of the four transitions and the depth are NYUSIM 3.0's (`getMarkovTrace_default.m`).
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.nyu import clusters
from mmw_gym.channels.nyu.clusters import MAX_LOBES, MAX_PATHS
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import kernel
from mmw_gym.support.streams import below, exponential, new_stream, normal, uniform

CLEAR, DECAYING, SHADOWED, RISING = range(4)
MAX_BLOCKERS = 5
_NARROWEST_LOBE_DEG = 7.0  # the narrowest beam measured; a lone path has no width

BLOCKER = np.dtype(
    [("phase", np.int32)]
    + [(name, np.float32) for name in ("width_deg", "depth_db", "stay_s", "left_s")]
)
_CROWD = np.dtype(
    [
        ("seed", np.uint64),  # of the multipath that the crowd belongs to
        ("num_blockers", np.int8, (MAX_LOBES**2,)),  # of each lobe pair
        ("pair", np.int8, (MAX_PATHS,)),  # of each path
    ],
    align=True,
)


class Blockage:
    """The blockers of all links in one drop."""

    def __init__(self, num_links: int, rng: np.random.Generator) -> None:
        self._stream = new_stream(rng)
        self._crowds = np.zeros(num_links, _CROWD)
        self._blockers = np.zeros((num_links, MAX_LOBES**2, MAX_BLOCKERS), BLOCKER)

    def attenuate(
        self,
        models: np.ndarray,
        links: np.ndarray,
        paths: np.ndarray,
        num_paths: np.ndarray,
        elapsed_s: float,
    ) -> np.ndarray:
        """Let time pass. Returns a copy of `paths` `[link, 3, path]` with blocked power removed."""
        blocked = paths.copy()
        _attenuate(
            self._stream, models, links, self._crowds, self._blockers, blocked, num_paths, elapsed_s
        )
        return blocked


@kernel
def _attenuate(
    stream: np.ndarray,
    models: np.ndarray,
    links: np.ndarray,
    crowds: np.ndarray,
    blockers: np.ndarray,
    paths: np.ndarray,
    num_paths: np.ndarray,
    elapsed_s: float,
) -> None:
    passed = np.empty(MAX_LOBES**2)
    for index in range(len(links)):
        link, crowd = links[index], crowds[index]
        if crowd["seed"] != link["seed"]:
            crowd["seed"] = link["seed"]
            _draw_crowd(stream, models[link["is_los"]], crowd, blockers[index])
        for pair in range(MAX_LOBES**2):
            loss_db = 0.0
            for blocker in range(crowd["num_blockers"][pair]):
                loss_db += advance_blocker(stream, blockers[index, pair, blocker], elapsed_s)
            passed[pair] = math.exp(-loss_db * NEPER_PER_DB) if loss_db > 0.0 else 1.0
        for path in range(num_paths[index]):
            paths[index, 0, path] *= passed[crowd["pair"][path]]


@kernel
def _draw_crowd(stream: np.ndarray, model: Any, crowd: Any, blockers: np.ndarray) -> None:
    own_stream = np.empty(1, np.uint64)
    own_stream[0] = crowd["seed"]
    table = np.empty((clusters.NUM_ROWS, MAX_PATHS))
    count, num_departure_lobes = clusters.draw_departures(own_stream, model, table)
    num_arrival_lobes = clusters.draw_angles(own_stream, model, clusters.ARRIVAL, table, count)

    for pair in range(MAX_LOBES**2):
        crowd["num_blockers"][pair] = 0
    for lobe in range(num_arrival_lobes):
        low_deg, high_deg = math.inf, -math.inf
        for path in range(count):
            if table[clusters.AOA_LOBE, path] == lobe:
                low_deg = min(low_deg, table[clusters.AOA_AZ, path])
                high_deg = max(high_deg, table[clusters.AOA_AZ, path])
                crowd["pair"][path] = lobe * MAX_LOBES + int(table[clusters.AOD_LOBE, path])
        width_deg = max(high_deg - low_deg, _NARROWEST_LOBE_DEG)
        for pair in range(lobe * MAX_LOBES, lobe * MAX_LOBES + num_departure_lobes):
            crowd["num_blockers"][pair] = 1 + below(stream, MAX_BLOCKERS)
            for blocker in range(crowd["num_blockers"][pair]):
                start_blocker(stream, blockers[pair, blocker], width_deg)


@kernel
def _mean_stay_s(phase: int, width_deg: float) -> float:
    if phase == DECAYING:
        return 1.0 / (0.065 * width_deg + 7.425)
    if phase == SHADOWED:
        return 1.0 / (0.05 * width_deg + 7.35)
    return 1.0 / (0.2 if phase == CLEAR else 6.7)


@kernel
def start_blocker(stream: np.ndarray, blocker: Any, width_deg: float) -> None:
    """Put a `BLOCKER` record at a random instant of its cycle."""
    cycle_s = 0.0
    for phase in range(4):
        cycle_s += _mean_stay_s(phase, width_deg)
    instant_s = cycle_s * uniform(stream)
    for phase in range(4):
        blocker["phase"] = phase
        mean_s = _mean_stay_s(phase, width_deg)
        instant_s -= mean_s
        if instant_s < 0.0:
            break
    # Seen from a random instant, a stay's past and its future are both exponential.
    blocker["left_s"] = mean_s * exponential(stream)
    blocker["stay_s"] = blocker["left_s"] + mean_s * exponential(stream)
    blocker["width_deg"] = width_deg
    blocker["depth_db"] = 10.0 * math.log10(9.8 + 180.0 / width_deg) + 0.31 * normal(stream)


@kernel
def advance_blocker(stream: np.ndarray, blocker: Any, elapsed_s: float) -> float:
    """Let time pass for a `BLOCKER` record. Returns its loss in dB."""
    left_s = blocker["left_s"] - elapsed_s
    while left_s <= 0.0:
        phase = (blocker["phase"] + 1) % 4
        blocker["phase"] = phase
        blocker["stay_s"] = _mean_stay_s(phase, np.float64(blocker["width_deg"])) * exponential(
            stream
        )
        left_s += blocker["stay_s"]
    blocker["left_s"] = left_s
    left = left_s / blocker["stay_s"]
    return blocker["depth_db"] * (0.0, 1.0 - left, 1.0, left)[blocker["phase"]]
