"""One link's time clusters, subpaths and spatial lobes.

A draw fills a float64 table `[row, path]` whose rows the constants below name. It is a pure
function of the stream's state, so a link keeps only its seed and can draw its paths again.
The steps and their constants are those of NYUSIM 3.0; docs/channel.md lists the differences.
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.scenarios import INH, RMA
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import in_place_kernel, inner_kernel
from mmw_gym.support.series import exponentiate
from mmw_gym.support.streams import below, exponential, normal, poisson, uniform

SHARE, DELAY, AOD_AZ, AOD_EL, AOD_LOBE, AOA_AZ, AOA_EL, AOA_LOBE = range(8)
"""By path. A delay counts from the start of the path's cluster."""
CLUSTER_SIZE, CLUSTER_START, _CLUSTER_POWER, _LOBE_AZ, _LOBE_EL = range(8, 13)
"""By cluster or by lobe."""
DEPARTURE, ARRIVAL = 0, 1
MAX_LOBES = 5
MAX_PATHS = 180
"""All that an outdoor link can have. Indoors the count is unbounded, but its mean is under 27."""

_MAX_OUTDOOR_CLUSTERS = 6
_RESOLUTION_NS = 2.5
# Outdoors a subpath's delay is a power of its rank, and exp is faster than pow.
_LOG_RANK_DELAY_NS = np.append(-np.inf, np.log(_RESOLUTION_NS * np.arange(1, MAX_PATHS)))


def new_table() -> np.ndarray:
    return np.zeros((_LOBE_EL + 1, MAX_PATHS))


@in_place_kernel
def draw_clusters(stream: np.ndarray, model: Any, table: np.ndarray) -> int:
    """Draw the paths' delays and shares of power, before any angles. Returns their number."""
    num_clusters = _draw_cluster_count(stream, model)
    count, start_ns, gap_ns, total = 0, 0.0, 0.0, 0.0
    for cluster in range(num_clusters):
        size = min(_draw_subpath_count(stream, model, num_clusters), MAX_PATHS - count)
        if size == 0:
            break
        if cluster > 0:
            gap_ns += _next_sorted_gap(stream, model["cluster_delay_ns"], num_clusters - cluster)
            start_ns += gap_ns + model["void_ns"] + _RESOLUTION_NS
        length_ns = _draw_subpaths(stream, model, table, count, size)
        shadow_db = model["cluster_shadow_db"] * normal(stream)
        power = math.exp(shadow_db * NEPER_PER_DB - start_ns / model["cluster_decay_ns"])
        table[CLUSTER_SIZE, cluster] = size
        table[CLUSTER_START, cluster] = start_ns
        table[_CLUSTER_POWER, cluster] = power
        start_ns += length_ns
        count += size
        total += power
    _decay_with_delay(model, table[SHARE], table[DELAY], count)
    _share_power(table, count, total, model["is_los"])
    return count


@in_place_kernel
def draw_angles(stream: np.ndarray, model: Any, side: int, table: np.ndarray, count: int) -> int:
    """Draw one side's lobes and scatter the paths about them. Returns the number of lobes."""
    num_lobes = _draw_lobe_count(stream, model["kind"], model["lobes"][side])
    for lobe in range(num_lobes):
        table[_LOBE_AZ, lobe] = 360.0 * (lobe + uniform(stream)) / num_lobes
        spread_deg = model["lobe_el_std_deg"][side] * normal(stream)
        table[_LOBE_EL, lobe] = model["lobe_el_mean_deg"][side] + spread_deg
    _scatter(stream, model, side, table, count, num_lobes)
    return num_lobes


@inner_kernel
def _draw_cluster_count(stream: np.ndarray, model: Any) -> int:
    if model["kind"] == INH:
        return 1 + poisson(stream, model["extra_clusters"])
    if model["kind"] == RMA:
        return 1
    return 1 + below(stream, _MAX_OUTDOOR_CLUSTERS)


@inner_kernel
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


@inner_kernel
def _draw_subpaths(
    stream: np.ndarray, model: Any, table: np.ndarray, first: int, size: int
) -> float:
    """Draw one cluster's delays and shadowing. Returns its last delay in ns.

    Shadowing, and delays outdoors, stay logs until `_decay_with_delay`.
    """
    is_outdoors, shadow = model["kind"] != INH, model["subpath_shadow_db"] * NEPER_PER_DB
    exponent = 1.0 + model["max_delay_exponent"] * uniform(stream)
    delay = 0.0
    for rank in range(size):
        if is_outdoors:
            delay = exponent * _LOG_RANK_DELAY_NS[rank]
        elif rank > 0:
            delay += _next_sorted_gap(stream, model["subpath_delay_ns"], size - rank)
        path = np.uint64(first + rank)
        table[DELAY, path] = delay
        table[SHARE, path] = shadow * normal(stream)
    return math.exp(delay) if is_outdoors else delay


@inner_kernel
def _next_sorted_gap(stream: np.ndarray, mean: float, num_left: int) -> float:
    """Gap to the next of several sorted exponentials. By Renyi's theorem no sort is needed."""
    return mean * exponential(stream) / num_left


@inner_kernel
def _decay_with_delay(model: Any, shares: np.ndarray, delays_ns: np.ndarray, count: int) -> None:
    """Turn the logs into delays and unscaled powers, for all clusters at once."""
    if model["kind"] != INH:
        exponentiate(delays_ns, count)
    decay_per_ns = 1.0 / model["subpath_decay_ns"]
    for path in range(count):
        shares[path] -= delays_ns[path] * decay_per_ns
    exponentiate(shares, count)


@inner_kernel
def _share_power(table: np.ndarray, count: int, total: float, is_los: int) -> None:
    """Scale each cluster's paths to its share of the clusters' `total` power."""
    first, cluster = 0, 0
    while first < count:
        size, subpath_total = int(table[CLUSTER_SIZE, cluster]), 0.0
        shares = table[SHARE, first:]
        for rank in range(size):
            subpath_total += shares[rank]
        scale = table[_CLUSTER_POWER, cluster] / (subpath_total * total)
        for rank in range(size):
            shares[rank] *= scale
        if is_los and first == 0:  # the strongest path of the first cluster arrives first
            strongest = 0
            for rank in range(size):
                strongest = rank if shares[rank] > shares[strongest] else strongest
            shares[strongest], shares[0] = shares[0], shares[strongest]
        first += size
        cluster += 1


@inner_kernel
def _draw_lobe_count(stream: np.ndarray, kind: int, lobes: float) -> int:
    if kind == INH:
        return 1 + below(stream, int(lobes))
    if kind == RMA:
        return 1
    return min(poisson(stream, lobes), MAX_LOBES) or 1


@inner_kernel
def _scatter(
    stream: np.ndarray, model: Any, side: int, table: np.ndarray, count: int, num_lobes: int
) -> None:
    """Put each path in a random lobe, at a random offset from its centre."""
    row = AOD_AZ if side == DEPARTURE else AOA_AZ
    is_laplace = side == ARRIVAL and model["kind"] != INH
    az_std_deg, el_std_deg = model["az_offset_std_deg"][side], model["el_offset_std_deg"][side]
    for path in range(count):
        lobe = np.uint32(below(stream, num_lobes))
        az_offset, el_offset = normal(stream), normal(stream)
        if is_laplace:
            el_offset = (exponential(stream) - exponential(stream)) / math.sqrt(2.0)
        table[row, path] = table[_LOBE_AZ, lobe] + az_std_deg * az_offset
        el_deg = table[_LOBE_EL, lobe] + el_std_deg * el_offset
        table[row + 1, path] = math.copysign(min(abs(el_deg), 60.0), el_deg)
        table[row + 2, path] = lobe
