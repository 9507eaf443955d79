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
from mmw_gym.support.jit import in_place_kernel, inner_kernel, kernel
from mmw_gym.support.streams import below, exponential, new_stream, normal, uniform

CLEAR, DECAYING, SHADOWED, RISING = range(4)
MAX_BLOCKERS = 5
_NARROWEST_LOBE_DEG = 7.0  # the narrowest beam measured; a lone path has no width

BLOCKER = np.dtype(
    [("phase", np.int16), ("pair", np.uint16)]
    + [(name, np.float32) for name in ("width_deg", "depth_db", "stay_s", "left_s")]
)
_CROWD = np.dtype(
    [
        ("seed", np.uint64),  # of the multipath that the crowd belongs to
        ("num_pairs", np.int16),
        ("num_blockers", np.int16),
        ("is_blocking", np.bool_),
        ("pair", np.uint8, (MAX_PATHS,)),  # of each path
    ],
    align=True,
)


class Blockage:
    """The blockers of all links. `paths` `[link, 3, path]` is what they let through."""

    def __init__(self, num_links: int) -> None:
        self.paths = np.zeros((num_links, 3, MAX_PATHS), np.float32)
        self._crowds = np.zeros(num_links, _CROWD)
        self._blockers = np.zeros((num_links, MAX_LOBES**2 * MAX_BLOCKERS), BLOCKER)

    def reset(self, rng: np.random.Generator) -> None:
        self._stream = new_stream(rng)
        self._crowds["seed"] = 0

    def redraw(self, rng: np.random.Generator) -> None:
        """A ramp keeps its end, which its slope gives away."""
        self._stream, blockers = new_stream(rng), self._blockers
        for phase in (CLEAR, SHADOWED):
            is_in = blockers["phase"] == phase
            left_s = rng.exponential(_mean_stay_s(phase, blockers["width_deg"][is_in]), is_in.sum())
            blockers["left_s"][is_in] = blockers["stay_s"][is_in] = left_s

    def attenuate(
        self,
        models: np.ndarray,
        links: np.ndarray,
        paths: np.ndarray,
        num_paths: np.ndarray,
        changed: np.ndarray,
        elapsed_s: float,
    ) -> np.ndarray:
        """Let time pass. Returns the links whose `paths` had `changed` or whose blockage has."""
        is_changed = np.zeros(len(links), bool)
        is_changed[changed] = True
        state = self._stream, self._crowds, self._blockers, self.paths
        scratch = clusters.new_table(), np.empty(MAX_LOBES**2)
        _attenuate(*state, *scratch, models, links, paths, num_paths, is_changed, elapsed_s)
        return is_changed.nonzero()[0]


@in_place_kernel
def _attenuate(
    stream: np.ndarray,
    crowds: np.ndarray,
    blockers: np.ndarray,
    blocked: np.ndarray,
    table: np.ndarray,
    passed: np.ndarray,
    models: np.ndarray,
    links: np.ndarray,
    paths: np.ndarray,
    num_paths: np.ndarray,
    is_changed: np.ndarray,
    elapsed_s: float,
) -> None:
    for index in range(len(links)):
        link, crowd = links[index], crowds[index]
        if crowd["seed"] != link["seed"]:
            crowd["seed"] = link["seed"]
            _draw_crowd(stream, models[link["is_los"]], crowd, blockers[index], table)
        for pair in range(crowd["num_pairs"]):
            passed[pair] = 1.0
        was_blocking, crowd["is_blocking"] = crowd["is_blocking"], False
        for place in range(crowd["num_blockers"]):
            blocker = blockers[index, place]
            loss_db = advance_blocker(stream, blocker, elapsed_s)
            if loss_db > 0.0:
                passed[blocker["pair"]] *= math.exp(-loss_db * NEPER_PER_DB)
                crowd["is_blocking"] = True
        if is_changed[index]:
            for path in range(num_paths[index]):
                blocked[index, 1, path] = paths[index, 1, path]
                blocked[index, 2, path] = paths[index, 2, path]
        if is_changed[index] or was_blocking or crowd["is_blocking"]:
            is_changed[index] = True
            for path in range(num_paths[index]):
                blocked[index, 0, path] = paths[index, 0, path] * passed[crowd["pair"][path]]


@inner_kernel
def _draw_crowd(
    stream: np.ndarray, model: Any, crowd: Any, blockers: np.ndarray, table: np.ndarray
) -> None:
    state, stream[0] = stream[0], crowd["seed"]
    count = clusters.draw_clusters(stream, model, table)
    num_departure_lobes = clusters.draw_angles(stream, model, clusters.DEPARTURE, table, count)
    num_arrival_lobes = clusters.draw_angles(stream, model, clusters.ARRIVAL, table, count)
    stream[0] = state

    crowd["num_pairs"], crowd["num_blockers"] = num_arrival_lobes * num_departure_lobes, 0
    for lobe in range(num_arrival_lobes):
        low_deg, high_deg, first_pair = math.inf, -math.inf, lobe * num_departure_lobes
        for path in range(count):
            if table[clusters.AOA_LOBE, path] == lobe:
                low_deg = min(low_deg, table[clusters.AOA_AZ, path])
                high_deg = max(high_deg, table[clusters.AOA_AZ, path])
                crowd["pair"][path] = first_pair + int(table[clusters.AOD_LOBE, path])
        width_deg = max(high_deg - low_deg, _NARROWEST_LOBE_DEG)
        for pair in range(first_pair, first_pair + num_departure_lobes):
            for _ in range(1 + below(stream, MAX_BLOCKERS)):
                blocker = blockers[crowd["num_blockers"]]
                blocker["pair"] = pair
                start_blocker(stream, blocker, width_deg)
                crowd["num_blockers"] += 1


@inner_kernel
def _mean_stay_s(phase: int, width_deg: float) -> float:
    if phase == DECAYING:
        return 1.0 / (0.065 * width_deg + 7.425)
    if phase == SHADOWED:
        return 1.0 / (0.05 * width_deg + 7.35)
    return 1.0 / (0.2 if phase == CLEAR else 6.7)


@in_place_kernel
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


@kernel(forceinline=True, _nrt=False)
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
    if blocker["phase"] == CLEAR:
        return 0.0
    left = left_s / blocker["stay_s"]
    return blocker["depth_db"] * (0.0, 1.0 - left, 1.0, left)[blocker["phase"]]
