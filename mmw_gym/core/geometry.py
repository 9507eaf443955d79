"""Positions and directions. Azimuth runs from +x toward +y, elevation up from the horizon."""

import math

import numpy as np

LIGHT_M_PER_NS = 0.3  # rounded, as NYUSIM has it


def grid_m(count: int, spacing_m: float) -> np.ndarray:
    """Points `[count, 2]` on a square grid or the nearest rectangle; its last row may be short."""
    num_columns = math.ceil(count / math.isqrt(count))
    row, column = np.divmod(np.arange(count), num_columns)
    return spacing_m * np.column_stack([column, row]).astype(np.float64)


def at_height(xy_m: np.ndarray, height_m: float) -> np.ndarray:
    """Points `[N, 2]` as `[N, 3]`."""
    return np.column_stack([xy_m, np.full(len(xy_m), height_m)])


def directions(
    ap_pos_m: np.ndarray, ue_pos_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Azimuth and elevation in degrees and distance in m, each `[AP, UE]`, from points `[N, 3]`."""
    x_m, y_m, z_m = np.moveaxis(ue_pos_m[None] - ap_pos_m[:, None], -1, 0)
    ground_m = np.hypot(x_m, y_m)
    azimuth_rad, elevation_rad = np.arctan2(y_m, x_m), np.arctan2(z_m, ground_m)
    return np.degrees(azimuth_rad), np.degrees(elevation_rad), np.hypot(ground_m, z_m)


def wrap_deg(angle_deg: np.ndarray) -> np.ndarray:
    """The same angles within -180 to 180."""
    return angle_deg - 360 * np.floor((angle_deg + 180) / 360)  # several times as fast as %


def free_space_db(carrier_ghz: float) -> float:
    """Friis's free-space path loss over the first metre."""
    return 20 * math.log10(4 * math.pi * carrier_ghz / LIGHT_M_PER_NS)
