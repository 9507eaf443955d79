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
    level, z = np.cos(elevation_rad), np.sin(elevation_rad)
    x, y = level * np.cos(azimuth_rad), level * np.sin(azimuth_rad)
    cos, sin = math.cos(math.radians(downtilt_deg)), math.sin(math.radians(downtilt_deg))
    return x * cos - z * sin, y, x * sin + z * cos


def angles_deg(
    normal: np.ndarray, left: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation of a unit vector in the panel's frame."""
    return np.degrees(np.arctan2(left, normal)), np.degrees(np.arcsin(np.clip(up, -1, 1)))
