"""What depends on distance and height alone: clause 7.4, and the zenith of departure."""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.scenarios import INH, UMA, UMI
from mmw_gym.channels.tr38901.parameters import LOS, ZSD
from mmw_gym.core.geometry import LIGHT_M_PER_NS
from mmw_gym.support.jit import in_place_kernel, inner_kernel

_LEAST_GROUND_M, _LEAST_INH_M = 10.0, 1.0


@in_place_kernel
def los_probability(kind: int, ground_m: float, ue_height_m: float) -> float:
    """Table 7.4.2-1, over the part of the horizontal distance that lies outside the UE's building.

    InH is the open office.
    """
    if kind == INH:
        if ground_m <= 49.0:
            return min(1.0, math.exp(-(ground_m - 5.0) / 70.8))
        return 0.54 * math.exp(-(ground_m - 49.0) / 211.7)
    if ground_m <= 18.0:
        return 1.0
    near = 18.0 / ground_m
    chance = near + (1.0 - near) * math.exp(-ground_m / (36.0 if kind == UMI else 63.0))
    if kind == UMA and ue_height_m > 13.0:
        height_term = ((ue_height_m - 13.0) / 10.0) ** 1.5
        chance *= 1.0 + height_term * 1.25e-6 * ground_m**3.0 * math.exp(-ground_m / 150.0)
    return min(1.0, chance)


@in_place_kernel
def mean_path_loss_db(model: Any, ground_m: float, ue_height_m: float) -> float:
    """Table 7.4.1-1 plus oxygen. Within the least distance it is flat.

    `model` is the `MODEL` record of the link's state outdoors.
    """
    kind, lg_carrier, ap_height_m = model["kind"], model["lg_carrier"], model["ap_height_m"]
    ground_m = ground_m if kind == INH else max(ground_m, _LEAST_GROUND_M)
    rise_m2 = (ap_height_m - ue_height_m) ** 2
    distance_m = max(math.sqrt(ground_m**2 + rise_m2), _LEAST_INH_M)
    lg_distance = math.log10(distance_m)
    if kind == INH:
        los_db = 32.4 + 17.3 * lg_distance + 20.0 * lg_carrier
        nlos_db = 17.3 + 38.3 * lg_distance + 24.9 * lg_carrier
    else:
        if kind == UMI:
            first_db, slope_db = 32.4, 21.0
            nlos_db = 22.4 + 35.3 * lg_distance + 21.3 * lg_carrier - 0.3 * (ue_height_m - 1.5)
        else:
            first_db, slope_db = 28.0, 22.0
            nlos_db = 13.54 + 39.08 * lg_distance + 20.0 * lg_carrier - 0.6 * (ue_height_m - 1.5)
        los_db = first_db + slope_db * lg_distance + 20.0 * lg_carrier
        wavelength_m = LIGHT_M_PER_NS / model["carrier_ghz"]
        breakpoint_m = 4.0 * (ap_height_m - 1.0) * (ue_height_m - 1.0) / wavelength_m
        if ground_m > breakpoint_m:  # beyond it the loss grows by 40 dB a decade
            los_db += (40.0 - slope_db) * (lg_distance - math.log10(breakpoint_m**2 + rise_m2) / 2)
    loss_db = los_db if model["state"] == LOS else max(los_db, nlos_db)
    return loss_db + model["oxygen_db_per_m"] * distance_m


@in_place_kernel
def fill_los_losses(
    models: np.ndarray, ground_m: np.ndarray, ue_height_m: np.ndarray, losses_db: np.ndarray
) -> None:
    """`mean_path_loss_db` in line of sight, for distances `[AP, UE]` and heights `[UE]`."""
    for ap in range(len(ground_m)):
        for ue in range(len(ue_height_m)):
            losses_db[ap, ue] = mean_path_loss_db(models[LOS], ground_m[ap, ue], ue_height_m[ue])


@inner_kernel
def departure_zenith(model: Any, ground_m: float, ue_height_m: float) -> tuple[float, float]:
    """Tables 7.5-7, -8 and -10: the mean of log10 ZSD, and the clusters' offset in degrees.

    `model` is the `MODEL` record of the link's state outdoors.
    """
    is_los, above_ap_m = model["state"] == LOS, ue_height_m - model["ap_height_m"]
    if model["kind"] == INH:
        return model["mean"][ZSD], 0.0
    if model["kind"] == UMI:
        if is_los:
            return max(-0.21, 0.83 - 0.0148 * ground_m + 0.01 * abs(above_ap_m)), 0.0
        mean = max(-0.5, 0.2 - 0.0031 * ground_m + 0.01 * max(above_ap_m, 0.0))
        return mean, -(10.0 ** (3.3 - 1.5 * math.log10(max(10.0, ground_m))))
    raised_m, lg_carrier = ue_height_m - 1.5, model["lg_fitted_carrier"]
    mean = max(-0.5, (0.75 if is_los else 0.9) - 0.0021 * ground_m - 0.01 * raised_m)
    if is_los:
        return mean, 0.0
    exponent = (0.208 * lg_carrier - 0.782) * math.log10(max(25.0, ground_m))
    exponent += 2.03 - 0.13 * lg_carrier - 0.07 * raised_m
    return mean, 7.66 * lg_carrier - 5.96 - 10.0**exponent
