"""Directions as a panel that leans forward sees them."""

import math

import numpy as np


def panel_direction(
    azimuth_deg: np.ndarray, elevation_deg: np.ndarray, downtilt_deg: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit vector's components along the panel's normal, its left and its up, each `[...]`."""
    azimuth_rad, elevation_rad = np.radians(
        np.broadcast_arrays(azimuth_deg, elevation_deg), dtype=float
    )
    level, z = cos_and_sin(elevation_rad)
    x, y = level * cos_and_sin(azimuth_rad)
    cos, sin = math.cos(math.radians(downtilt_deg)), math.sin(math.radians(downtilt_deg))
    return x * cos - z * sin, y, x * sin + z * cos


def cos_and_sin(angle_rad: np.ndarray) -> np.ndarray:
    """`[2, ...]`, from the tangent of the half angle: one slow function instead of two."""
    tangent = np.tan(0.5 * angle_rad)
    scale = 2 / (1 + tangent * tangent)
    return np.array([scale - 1, scale * tangent])


def angles_deg(
    normal: np.ndarray, left: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation of a unit vector in the panel's frame."""
    return np.degrees(np.arctan2(left, normal)), np.degrees(np.arcsin(np.clip(up, -1, 1)))
