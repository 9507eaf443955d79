"""Line-of-sight probability and mean path loss."""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from mmw_gym.channels.scenarios import INH, RMA, UMA, UMI
from mmw_gym.support.jit import in_place_kernel

CARRIER_RANGE_GHZ = (20.0, 100.0)
LOS_JUMP, LOS_SLOPE_PER_M = 0.005, 0.22
"""Over any distance, `los_probability` changes by at most the jump plus the slope times it."""


@in_place_kernel
def los_probability(kind: int, ground_m: float, ue_height_m: float) -> float:
    """Chance of line of sight at a horizontal distance.

    UMi is NYUSIM 3.0's (`getLosMap.m`), as is RMa, which it takes from 3GPP TR 38.901. InH and UMa
    are those of NYU's ns-3 port (`nyu-channel-condition-model.cc`), with NYUSIM's height term.
    """
    if kind == INH:
        if ground_m < 6.5:
            return min(1.0, math.exp(-(ground_m - 1.2) / 4.7))
        return 0.32 * math.exp(-(ground_m - 6.5) / 32.6)
    if kind == RMA:
        return min(1.0, math.exp(-(ground_m - 10.0) / 1000.0))
    clear_m, decay_m = (22.0, 100.0) if kind == UMI else (20.0, 160.0)
    decay = math.exp(-ground_m / decay_m)
    root = clear_m / max(ground_m, clear_m) * (1.0 - decay) + decay
    if kind == UMA and ue_height_m > 13.0:
        height_term = ((ue_height_m - 13.0) / 10.0) ** 1.5
        root *= 1.0 + height_term * 1.25e-6 * ground_m**3.0 * math.exp(-ground_m / 150.0)
    return min(1.0, root * root)


@in_place_kernel
def mean_path_loss_db(model: Any, distance_m: float) -> float:
    """Close-in path loss plus atmosphere at a 3-D distance, for a `MODEL` record."""
    distance_m = max(distance_m, 1.0)
    spreading_db = model["exponent"] * 10.0 / math.log(10.0) * math.log(distance_m)
    return model["free_space_db"] + spreading_db + model["atmosphere_db_per_m"] * distance_m


def mean_path_losses_db(model: Any, distances_m: np.ndarray) -> np.ndarray:
    """`mean_path_loss_db` of each distance `[N]`."""
    losses_db = np.empty(len(distances_m))
    _fill_path_losses(model, distances_m, losses_db)
    return losses_db


@in_place_kernel
def _fill_path_losses(model: Any, distances_m: np.ndarray, losses_db: np.ndarray) -> None:
    for index in range(len(distances_m)):
        losses_db[index] = mean_path_loss_db(model, distances_m[index])


def atmosphere_db_per_km(carrier_ghz: float) -> float:
    """Attenuation by oxygen and water vapour, within 0.03 dB/km of MPM-93."""
    return float(np.interp(carrier_ghz, *_atmosphere_table()))


@cache
def _atmosphere_table() -> np.ndarray:
    text = files("mmw_gym").joinpath("data/atmosphere.csv").read_text(encoding="utf-8")
    return np.loadtxt(text.splitlines(), delimiter=",").T
