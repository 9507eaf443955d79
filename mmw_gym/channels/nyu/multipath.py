"""A link's multipath as named arrays, for plots and validation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmw_gym.channels.nyu import clusters
from mmw_gym.core.geometry import LIGHT_M_PER_NS, wrap_deg


@dataclass(frozen=True)
class Multipath:
    """The subpaths of one link, in order of arrival. Arrays are `[path]`.

    Azimuth runs from +x toward +y and elevation up from the horizon, in degrees. Arrival angles
    point from the UE back along the ray. `share` is of the link's power and sums to 1.
    """

    is_los: bool
    share: np.ndarray
    delay_ns: np.ndarray
    phase_rad: np.ndarray
    cluster: np.ndarray
    aod_az_deg: np.ndarray
    aod_el_deg: np.ndarray
    aoa_az_deg: np.ndarray
    aoa_el_deg: np.ndarray
    num_aod_lobes: int
    num_aoa_lobes: int


def draw_multipath(seed: int, model: Any) -> Multipath:
    """The paths that a link with this seed and `MODEL` record has, before it is put on the map."""
    stream = np.array([seed], np.uint64)
    table = clusters.new_table()
    count = clusters.draw_clusters(stream, model, table)
    num_aod_lobes = clusters.draw_angles(stream, model, clusters.DEPARTURE, table, count)
    num_aoa_lobes = clusters.draw_angles(stream, model, clusters.ARRIVAL, table, count)
    table = table[:, :count]
    cluster = np.arange(count).repeat(table[clusters.CLUSTER_SIZE].astype(np.int64))
    return Multipath(
        is_los=bool(model["is_los"]),
        share=table[clusters.SHARE],
        delay_ns=table[clusters.DELAY] + table[clusters.CLUSTER_START, cluster],
        phase_rad=np.random.default_rng(seed).uniform(0, 2 * np.pi, count),
        cluster=cluster,
        aod_az_deg=wrap_deg(table[clusters.AOD_AZ]),
        aod_el_deg=table[clusters.AOD_EL],
        aoa_az_deg=wrap_deg(table[clusters.AOA_AZ]),
        aoa_el_deg=table[clusters.AOA_EL],
        num_aod_lobes=num_aod_lobes,
        num_aoa_lobes=num_aoa_lobes,
    )


def place(paths: Multipath, az_deg: float, el_deg: float, distance_m: float) -> Multipath:
    """Turn the paths toward a UE that the AP sees in the given direction."""
    aod_az, aod_el = paths.aod_az_deg, paths.aod_el_deg
    aoa_az, aoa_el = paths.aoa_az_deg, paths.aoa_el_deg
    if paths.is_los:
        aod_az, aod_el = aod_az - aod_az[0], aod_el - aod_el[0] + el_deg
        aoa_az, aoa_el = aoa_az - aoa_az[0] + 180, aoa_el - aoa_el[0] - el_deg
    return replace(
        paths,
        delay_ns=paths.delay_ns + distance_m / LIGHT_M_PER_NS,
        aod_az_deg=wrap_deg(aod_az + az_deg),
        aod_el_deg=np.clip(aod_el, -90, 90),
        aoa_az_deg=wrap_deg(aoa_az + az_deg),
        aoa_el_deg=2 * np.clip(aoa_el, -90, 90) - aoa_el,
    )
