"""What the readers of ray tracers share."""

import numpy as np

from mmw_gym.core.geometry import wrap_deg
from mmw_gym.support.checks import check_all


def path_fields(
    gain: np.ndarray, azimuth_deg: np.ndarray, zenith_deg: np.ndarray
) -> dict[str, np.ndarray]:
    """A trace's paths from linear gains and departure angles, each `[..., AP, UE, path]`.

    Every ray tracer here measures down from the zenith, whatever it calls the angle. A gain of 0
    or NaN is padding.
    """
    is_path = gain > 0
    rule = "a path's gain is at most 0 dB; is the transmit power included?"
    check_all("linear path gain", gain, ~(gain > 1), rule)
    rule = "it runs from 0 (straight up) to 180 degrees"
    check_all("zenith angle", zenith_deg, ~is_path | (np.abs(zenith_deg - 90) <= 90.001), rule)
    check_all("azimuth", azimuth_deg, ~is_path | np.isfinite(azimuth_deg), "a path needs one")
    return {
        "path_gain": np.where(is_path, gain, 0),
        "aod_az": wrap_deg(np.where(is_path, azimuth_deg, 0)),
        "aod_el": np.where(is_path, np.clip(90 - zenith_deg, -90, 90), 0),
    }


def linear(gain_db: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return 10 ** (gain_db.astype(np.float64) / 10)
