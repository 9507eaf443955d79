"""A link's clusters: drawn by steps 5 to 7 of clause 7.5, and moved by procedure A of 7.6.3.2.

They live in a float64 array `[row, cluster]`. A cluster's *source* is the point from which it
seems to reach the UE: along its direction of arrival, as far away as its path is long. It is given
from the UE, in m. Departures are in degrees, by azimuth and elevation on the map.
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.tr38901.parameters import ASA, ASD, DS, LOS, O2I, ZSA, ZSD, K
from mmw_gym.core.geometry import LIGHT_M_PER_NS
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import in_place_kernel, inlined_kernel, inner_kernel
from mmw_gym.support.series import cos_and_sin, exponentiate

NUM_ROWS = 9
SOURCE_X, SOURCE_Y, SOURCE_Z, LENGTH, AZIMUTH, ELEVATION, SHADOW, MIRROR, SHARE = range(NUM_ROWS)
"""`SHADOW` is the natural log of a power, and `MIRROR` is 1 or -1."""
NUM_DRAWS = 11
"""Normals for one cluster: delay, shadowing, mirror, and a sign and an offset for four angles."""
_DELAY_DRAW, _SHADOW_DRAW, _MIRROR_DRAW, _AOD_DRAW, _AOA_DRAW, _ZOD_DRAW, _ZOA_DRAW = (
    0, 1, 2, 3, 5, 7, 9
)  # fmt: skip
_WEAKEST = 10**-2.5  # of the strongest cluster's power
_LONGEST_STEP_M = 1.0
# Procedure A divides by a path's length and by the cosine of its elevation, and both can reach 0.
_LEAST_LENGTH_M, _LEAST_COSINE = 1.0, 0.05


@inner_kernel
def draw_clusters(
    model: Any,
    link: Any,
    large: np.ndarray,
    zenith_offset_deg: float,
    draws: np.ndarray,
    clusters: np.ndarray,
) -> None:
    """Fill `clusters` from the large-scale parameters `[7]` and normals `[NUM_DRAWS, cluster]`."""
    count, is_los, k_db = model["num_clusters"], model["state"] == LOS, large[K]
    mean_excess_m = model["delay_scale"] * 10.0 ** large[DS] * 1e9 * LIGHT_M_PER_NS
    azimuth_scale, zenith_scale = model["azimuth_scale"], model["zenith_scale"]
    if is_los:  # the direct ray narrows every spread, and these widen them again
        mean_excess_m /= 0.7705 + k_db * (-0.0433 + k_db * (0.0002 + k_db * 0.000017))
        azimuth_scale *= 1.1035 + k_db * (-0.028 + k_db * (-0.002 + k_db * 0.0001))
        zenith_scale *= 1.3086 + k_db * (0.0339 + k_db * (-0.0077 + k_db * 0.0002))
    link["decay_per_m"] = (model["delay_scale"] - 1.0) / mean_excess_m

    lengths_m, first = clusters[LENGTH], 0
    for index in range(count):
        chance = 0.5 * math.erfc(draws[_DELAY_DRAW, index] / math.sqrt(2.0))
        lengths_m[index] = -mean_excess_m * math.log(chance)
        first = index if lengths_m[index] < lengths_m[first] else first
        shadow_db = model["cluster_shadow_db"] * draws[_SHADOW_DRAW, index]
        clusters[SHADOW, index] = shadow_db * NEPER_PER_DB
        clusters[MIRROR, index] = math.copysign(1.0, draws[_MIRROR_DRAW, index])
    link["first"] = first
    start_m = link["distance_m"] - (lengths_m[first] if is_los else 0.0)
    for index in range(count):
        lengths_m[index] += start_m

    # The weaker a cluster, the further it lies from the direct direction.
    depths = clusters[SHARE]
    _fill_powers(link, count, clusters)
    depths[first] += link["direct_share"]
    strongest = _largest(depths, count)
    for index in range(count):
        depths[index] = math.log(strongest / depths[index])
    az_deg, el_deg, anchor = link["azimuth_deg"], link["elevation_deg"], first if is_los else -1
    arrival_el_deg = 0.0 if model["state"] == O2I else -el_deg
    for row, draw, is_azimuth, lg_spread, centre_deg in (
        (AZIMUTH, _AOD_DRAW, True, large[ASD], az_deg),
        (ELEVATION, _ZOD_DRAW, False, large[ZSD], el_deg - zenith_offset_deg),
        (SOURCE_X, _AOA_DRAW, True, large[ASA], az_deg + 180.0),
        (SOURCE_Z, _ZOA_DRAW, False, large[ZSA], arrival_el_deg),
    ):
        spread_deg, angles_deg = min(10.0**lg_spread, 104.0 if is_azimuth else 52.0), clusters[row]
        for index in range(count):
            depth = depths[index]
            away = math.sqrt(depth) / (0.7 * azimuth_scale) if is_azimuth else depth / zenith_scale
            away = math.copysign(away, draws[draw, index])
            angles_deg[index] = spread_deg * (away + draws[draw + 1, index] / 7.0)
        shift_deg = centre_deg - (angles_deg[anchor] if is_los else 0.0)
        for index in range(count):
            angle_deg = angles_deg[index] + shift_deg
            angles_deg[index] = angle_deg if is_azimuth else fold_deg(angle_deg)
    for index in range(count):  # until here, two of the source's rows held the angles of arrival
        cos, sin = cos_and_sin(clusters[SOURCE_X, index] / 360.0)
        level, up = cos_and_sin(clusters[SOURCE_Z, index] / 360.0)
        clusters[SOURCE_X, index] = lengths_m[index] * level * cos
        clusters[SOURCE_Y, index] = lengths_m[index] * level * sin
        clusters[SOURCE_Z, index] = lengths_m[index] * up


@in_place_kernel
def move_clusters(model: Any, link: Any, x_m: float, y_m: float, clusters: np.ndarray) -> None:
    """Follow a UE that has moved by `(x_m, y_m)`, to where `link` now has it.

    The standard's steps of delay and arrival (7.6-9, -13, -14) keep each source where it is.
    """
    num_steps = math.ceil(math.hypot(x_m, y_m) / _LONGEST_STEP_M)
    x_m, y_m, is_los = x_m / num_steps, y_m / num_steps, model["state"] == LOS
    for _ in range(num_steps):
        for index in range(model["num_clusters"]):
            source_x_m, source_y_m = clusters[SOURCE_X, index], clusters[SOURCE_Y, index]
            source_z_m, length_m = clusters[SOURCE_Z, index], clusters[LENGTH, index]
            level, up = cos_and_sin(clusters[ELEVATION, index] / 360.0)
            # The parts of the step that turn the departure to the left and upward.
            if is_los:
                cos, sin = cos_and_sin(clusters[AZIMUTH, index] / 360.0)
                left_m, up_m = y_m * cos - x_m * sin, -up * (x_m * cos + y_m * sin)
            else:  # what the rotations of 7.6-10b come to
                per_m = 1.0 / (math.sqrt(source_x_m**2 + source_y_m**2) + 1e-9)
                cos, sin = source_x_m * per_m, source_y_m * per_m
                left_m = clusters[MIRROR, index] * (x_m * sin - y_m * cos)
                up_m = -source_z_m / (length_m + 1e-9) * (x_m * cos + y_m * sin)
            deg_per_m = math.degrees(1.0) / max(length_m, _LEAST_LENGTH_M)
            clusters[AZIMUTH, index] += left_m * deg_per_m / max(abs(level), _LEAST_COSINE)
            clusters[ELEVATION, index] += up_m * deg_per_m
            source_x_m, source_y_m = source_x_m - x_m, source_y_m - y_m
            clusters[SOURCE_X, index], clusters[SOURCE_Y, index] = source_x_m, source_y_m
            clusters[LENGTH, index] = math.sqrt(source_x_m**2 + source_y_m**2 + source_z_m**2)
    if is_los:  # its source is the AP, so the exact direction is known
        clusters[AZIMUTH, link["first"]] = link["azimuth_deg"]
        clusters[ELEVATION, link["first"]] = link["elevation_deg"]


@inner_kernel
def share_power(model: Any, link: Any, clusters: np.ndarray) -> None:
    """Set each cluster's share of the link's power.

    Weak clusters get none, and oxygen takes its toll on the way beyond the direct distance. The
    rest is not scaled up.
    """
    count, shares = model["num_clusters"], clusters[SHARE]
    _fill_powers(link, count, clusters)
    least = _WEAKEST * _largest(shares, count)
    for index in range(count):
        detour_m = clusters[LENGTH, index] - link["distance_m"]
        if shares[index] < least:
            shares[index] = 0.0
        elif model["oxygen_db_per_m"] > 0.0 and detour_m > 0.0:
            shares[index] *= math.exp(-model["oxygen_db_per_m"] * NEPER_PER_DB * detour_m)


@inner_kernel
def _fill_powers(link: Any, count: int, clusters: np.ndarray) -> None:
    """Step 6: powers that fall with the delay, and sum to what the direct ray leaves."""
    powers, total = clusters[SHARE], 0.0
    for index in range(count):
        powers[index] = clusters[SHADOW, index] - link["decay_per_m"] * clusters[LENGTH, index]
    strongest = _largest(powers, count)
    for index in range(count):
        powers[index] -= strongest
    exponentiate(powers, count)
    for index in range(count):
        total += powers[index]
    for index in range(count):
        powers[index] *= (1.0 - link["direct_share"]) / total


@inlined_kernel
def _largest(values: np.ndarray, count: int) -> float:
    largest = values[0]
    for index in range(1, count):
        largest = max(largest, values[index])
    return largest


@inlined_kernel
def fold_deg(elevation_deg: float) -> float:
    """An elevation past a pole, reflected into -90 to 90."""
    from_top_deg = 90.0 - elevation_deg
    return 90.0 - abs(from_top_deg - 360.0 * np.rint(from_top_deg * (1.0 / 360.0)))
