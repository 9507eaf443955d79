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
from mmw_gym.support.exponent import exp
from mmw_gym.support.jit import in_place_kernel, inner_kernel
from mmw_gym.support.streams import below, exponential, normal, poisson, uniform

SHARE, DELAY, CLUSTER, AOD_AZ, AOD_EL, AOD_LOBE, AOA_AZ, AOA_EL, AOA_LOBE = range(9)
_END, _GAP, _POWER, _LOBE_AZ, _LOBE_EL = range(9, 14)  # by cluster or by lobe, not by path
NUM_ROWS = 14
_ONE = np.uint64(1)
DEPARTURE, ARRIVAL = 0, 1
MAX_LOBES = 5
MAX_PATHS = 180
"""All that an outdoor link can have. Indoors the count is unbounded, but its mean is under 27."""

_MAX_OUTDOOR_CLUSTERS = 6
_RESOLUTION_NS = 2.5
# Outdoors a subpath's delay is a power of its rank, and exp is faster than pow.
_LOG_RANK_DELAY_NS = np.append(-np.inf, np.log(_RESOLUTION_NS * np.arange(1, MAX_PATHS)))


def new_table() -> np.ndarray:
    return np.empty((NUM_ROWS, MAX_PATHS))


@in_place_kernel
def draw_departures(stream: np.ndarray, model: Any, table: np.ndarray) -> tuple[int, int]:
    """Draw power shares, excess delays and departure angles. Returns counts of paths and lobes."""
    count = _draw_clusters(stream, model, table)
    _share_power(model, table, count)
    return count, draw_angles(stream, model, DEPARTURE, table, count)


@in_place_kernel
def draw_angles(stream: np.ndarray, model: Any, side: int, table: np.ndarray, count: int) -> int:
    """Draw one side's lobes and scatter the paths about them. Returns the number of lobes."""
    if model["kind"] == INH:
        num_lobes = 1 + below(stream, np.int64(model["lobes"][side]))
    elif model["kind"] == RMA:
        num_lobes = 1
    else:
        num_lobes = poisson(stream, model["lobes"][side])
        num_lobes = 1 if num_lobes < 1 else MAX_LOBES if num_lobes > MAX_LOBES else num_lobes
    for lobe in range(num_lobes):
        table[_LOBE_AZ, lobe] = 360.0 * (lobe + uniform(stream)) / num_lobes
        spread_deg = model["lobe_el_std_deg"][side] * normal(stream)
        table[_LOBE_EL, lobe] = model["lobe_el_mean_deg"][side] + spread_deg

    row = AOD_AZ if side == DEPARTURE else AOA_AZ
    is_laplace = side == ARRIVAL and model["kind"] != INH
    az_std_deg, el_std_deg = model["az_offset_std_deg"][side], model["el_offset_std_deg"][side]
    for path in range(count):
        lobe = np.uint64(below(stream, num_lobes))
        az_offset, el_offset = normal(stream), normal(stream)
        if is_laplace:
            el_offset = (exponential(stream) - exponential(stream)) / math.sqrt(2.0)
        table[row, path] = table[_LOBE_AZ, lobe] + az_std_deg * az_offset
        el_deg = table[_LOBE_EL, lobe] + el_std_deg * el_offset
        table[row + 1, path] = el_deg if abs(el_deg) < 60.0 else math.copysign(60.0, el_deg)
        table[row + 2, path] = lobe
    return num_lobes


@inner_kernel
def _draw_clusters(stream: np.ndarray, model: Any, table: np.ndarray) -> int:
    """Draw delays and the logs of powers, which `_share_power` finishes. Returns their number."""
    is_indoors = model["kind"] == INH
    if is_indoors:
        num_clusters = 1 + poisson(stream, model["extra_clusters"])
    else:
        num_clusters = 1 if model["kind"] == RMA else 1 + below(stream, _MAX_OUTDOOR_CLUSTERS)

    count, gap_ns = 0, 0.0
    for cluster in range(num_clusters):
        size = _draw_subpath_count(stream, model, num_clusters)
        size = size if count + size < MAX_PATHS else MAX_PATHS - count
        if size == 0:
            break
        if cluster > 0:
            gap_ns += _next_sorted_gap(stream, model["cluster_delay_ns"], num_clusters - cluster)
        exponent = 1.0 + model["max_delay_exponent"] * uniform(stream)
        delay_ns = 0.0
        for rank in range(size):
            if is_indoors and rank > 0:
                delay_ns += _next_sorted_gap(stream, model["subpath_delay_ns"], size - rank)
            path = np.uint64(count + rank)
            table[DELAY, path] = delay_ns if is_indoors else exponent * _LOG_RANK_DELAY_NS[rank]
            table[SHARE, path] = model["subpath_shadow_db"] * normal(stream) * NEPER_PER_DB
            table[CLUSTER, path] = cluster
        count += size
        table[_END, cluster], table[_GAP, cluster] = count, gap_ns
        table[_POWER, cluster] = model["cluster_shadow_db"] * normal(stream) * NEPER_PER_DB
    return count


@inner_kernel
def _draw_subpath_count(stream: np.ndarray, model: Any, num_clusters: int) -> int:
    most = np.int64(model["max_subpaths"])
    if model["kind"] != INH:
        return 1 + below(stream, most)
    if num_clusters > 1 and uniform(stream) >= model["several_subpaths_chance"]:
        return 1
    while True:
        count = 1 + np.int64(model["subpath_scale"] * exponential(stream))
        if count <= most and (count > 1 or num_clusters > 1):
            return count


@inner_kernel
def _share_power(model: Any, table: np.ndarray, count: int) -> None:
    """Let power decay with delay, within each cluster and among them, and make it sum to 1."""
    is_indoors, decay_per_ns = model["kind"] == INH, 1.0 / model["subpath_decay_ns"]
    for path in range(count):  # it draws nothing, so it vectorises
        delay_ns = table[DELAY, path] if is_indoors else exp(table[DELAY, path])
        table[DELAY, path] = delay_ns
        table[SHARE, path] = exp(table[SHARE, path] - delay_ns * decay_per_ns)

    first, start_ns, total = np.uint64(0), 0.0, 0.0
    for cluster in range(np.int64(table[CLUSTER, count - 1]) + 1):
        if cluster > 0:
            start_ns = table[DELAY, first - _ONE] + table[_GAP, cluster]
            start_ns = start_ns + model["void_ns"] + _RESOLUTION_NS
        end, subpath_total = np.uint64(table[_END, cluster]), 0.0
        for path in range(first, end):
            subpath_total += table[SHARE, path]
            table[DELAY, path] += start_ns
        power = math.exp(table[_POWER, cluster] - start_ns / model["cluster_decay_ns"])
        table[_POWER, cluster] = power / subpath_total
        first, total = end, total + power
    for path in range(count):
        table[SHARE, path] *= table[_POWER, np.uint32(table[CLUSTER, path])] * (1.0 / total)

    if model["is_los"]:  # the strongest path of the first cluster arrives first
        strongest, most = 0, 0.0
        for path in range(np.int64(table[_END, 0])):
            if table[SHARE, path] > most:
                strongest, most = path, table[SHARE, path]
        table[SHARE, strongest], table[SHARE, 0] = table[SHARE, 0], most


@inner_kernel
def _next_sorted_gap(stream: np.ndarray, mean: float, num_left: int) -> float:
    """Gap to the next of several sorted exponentials. By Renyi's theorem no sort is needed."""
    return mean * exponential(stream) / num_left
