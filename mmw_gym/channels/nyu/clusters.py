"""One link's time clusters, subpaths and spatial lobes.

A draw fills a float64 table `[row, path]` whose rows the constants below name. It is a pure
function of the stream's state, so a link keeps only its seed and can draw its paths again.
The steps and their constants are those of NYUSIM 3.0; docs/channel.md lists the differences.
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.nyu.pathloss import INH, RMA
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import kernel
from mmw_gym.support.streams import below, exponential, normal, poisson, uniform

SHARE, DELAY, CLUSTER, AOD_AZ, AOD_EL, AOD_LOBE, AOA_AZ, AOA_EL, AOA_LOBE = range(9)
NUM_ROWS = 9
DEPARTURE, ARRIVAL = 0, 1
MAX_LOBES = 5
MAX_PATHS = 180
"""All that an outdoor link can have. Indoors the count is unbounded, but its mean is under 27."""

_MAX_OUTDOOR_CLUSTERS = 6
_RESOLUTION_NS = 2.5
_LOG_RANK_DELAY_NS = np.log(_RESOLUTION_NS * np.arange(1, MAX_PATHS))  # exp is faster than pow


@kernel
def draw_departures(stream: np.ndarray, model: Any, table: np.ndarray) -> tuple[int, int]:
    """Draw power shares, excess delays and departure angles. Returns counts of paths and lobes."""
    count = _draw_clusters(stream, model, table)
    return count, draw_angles(stream, model, DEPARTURE, table, count)


@kernel
def draw_angles(stream: np.ndarray, model: Any, side: int, table: np.ndarray, count: int) -> int:
    """Draw one side's lobes and scatter the paths about them. Returns the number of lobes."""
    if model["kind"] == INH:
        num_lobes = 1 + below(stream, int(model["lobes"][side]))
    elif model["kind"] == RMA:
        num_lobes = 1
    else:
        num_lobes = min(max(poisson(stream, model["lobes"][side]), 1), MAX_LOBES)
    centres = np.empty((num_lobes, 2))
    for lobe in range(num_lobes):
        centres[lobe, 0] = 360.0 * (lobe + uniform(stream)) / num_lobes
        spread_deg = model["lobe_el_std_deg"][side] * normal(stream)
        centres[lobe, 1] = model["lobe_el_mean_deg"][side] + spread_deg

    row = AOD_AZ if side == DEPARTURE else AOA_AZ
    is_laplace = side == ARRIVAL and model["kind"] != INH
    az_std_deg, el_std_deg = model["az_offset_std_deg"][side], model["el_offset_std_deg"][side]
    for path in range(count):
        lobe = below(stream, num_lobes)
        az_offset, el_offset = normal(stream), normal(stream)
        if is_laplace:
            el_offset = (exponential(stream) - exponential(stream)) / math.sqrt(2.0)
        table[row, path] = centres[lobe, 0] + az_std_deg * az_offset
        table[row + 1, path] = min(max(centres[lobe, 1] + el_std_deg * el_offset, -60.0), 60.0)
        table[row + 2, path] = lobe
    return num_lobes


@kernel
def _draw_clusters(stream: np.ndarray, model: Any, table: np.ndarray) -> int:
    if model["kind"] == INH:
        num_clusters = 1 + poisson(stream, model["extra_clusters"])
    else:
        num_clusters = 1 if model["kind"] == RMA else 1 + below(stream, _MAX_OUTDOOR_CLUSTERS)

    count, start_ns, gap_ns, total = 0, 0.0, 0.0, 0.0
    for cluster in range(num_clusters):
        end = min(count + _draw_subpath_count(stream, model, num_clusters), MAX_PATHS)
        if end == count:
            break
        if cluster > 0:
            gap_ns += _next_sorted_gap(stream, model["cluster_delay_ns"], num_clusters - cluster)
            start_ns = table[DELAY, count - 1] + gap_ns + model["void_ns"] + _RESOLUTION_NS
        subpath_total = _draw_subpaths(stream, model, table, count, end)
        shadow_db = model["cluster_shadow_db"] * normal(stream)
        power = math.exp(shadow_db * NEPER_PER_DB - start_ns / model["cluster_decay_ns"])
        total += power
        for path in range(count, end):
            table[SHARE, path] *= power / subpath_total
            table[DELAY, path] += start_ns
            table[CLUSTER, path] = cluster
        if cluster == 0 and model["is_los"]:
            _move_strongest_first(table, end)
        count = end
    for path in range(count):
        table[SHARE, path] /= total
    return count


@kernel
def _draw_subpath_count(stream: np.ndarray, model: Any, num_clusters: int) -> int:
    most = int(model["max_subpaths"])
    if model["kind"] != INH:
        return 1 + below(stream, most)
    if num_clusters > 1 and uniform(stream) >= model["several_subpaths_chance"]:
        return 1
    while True:
        count = 1 + int(model["subpath_scale"] * exponential(stream))
        if count <= most and (count > 1 or num_clusters > 1):
            return count


@kernel
def _draw_subpaths(
    stream: np.ndarray, model: Any, table: np.ndarray, first: int, end: int
) -> float:
    """Delays within one cluster and unscaled powers. Returns the sum of the powers."""
    exponent = 1.0 + model["max_delay_exponent"] * uniform(stream)
    delay_ns, total = 0.0, 0.0
    for path in range(first, end):
        rank = path - first
        if rank > 0 and model["kind"] == INH:
            delay_ns += _next_sorted_gap(stream, model["subpath_delay_ns"], end - path)
        elif rank > 0:
            delay_ns = math.exp(exponent * _LOG_RANK_DELAY_NS[rank - 1])
        shadow_db = model["subpath_shadow_db"] * normal(stream)
        power = math.exp(shadow_db * NEPER_PER_DB - delay_ns / model["subpath_decay_ns"])
        table[SHARE, path], table[DELAY, path] = power, delay_ns
        total += power
    return total


@kernel
def _next_sorted_gap(stream: np.ndarray, mean: float, num_left: int) -> float:
    """Gap to the next of several sorted exponentials. By Renyi's theorem no sort is needed."""
    return mean * exponential(stream) / num_left


@kernel
def _move_strongest_first(table: np.ndarray, end: int) -> None:
    strongest = 0
    for path in range(end):
        if table[SHARE, path] > table[SHARE, strongest]:
            strongest = path
    table[SHARE, 0], table[SHARE, strongest] = table[SHARE, strongest], table[SHARE, 0]
