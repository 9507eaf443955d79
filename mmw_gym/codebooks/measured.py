"""Beams given as a table of gains."""

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.codebooks.tilt import angles_deg, panel_direction
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.checks import check_all, check_float, check_real_array
from mmw_gym.support.errors import InputError

MAX_GAIN_DBI = 100.0


class MeasuredPatterns:
    """Gains on a grid of angles, interpolated linearly in dB.

    Azimuth wraps around. Beyond the highest and lowest elevation the gain stays as it is there, so
    a single cut holds at every elevation.

    Args:
        gain_dbi: `[azimuth, beam]`, or `[elevation, azimuth, beam]`.
        azimuth_deg: `[azimuth]`, rising, less than a full turn; anticlockwise from the front.
        elevation_deg: `[elevation]`, rising, up from the horizon.
        downtilt_deg: How far the antenna leans forward.
    """

    def __init__(
        self,
        gain_dbi: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = (0.0,),
        downtilt_deg: float = 0.0,
    ) -> None:
        azimuths = _check_grid("azimuth_deg", azimuth_deg, 360)
        self._elevation_deg = _check_grid("elevation_deg", elevation_deg, 90)
        if azimuths[-1] - azimuths[0] >= 360:
            raise InputError("azimuth_deg must span less than 360 degrees; drop the repeated end")
        table = np.array(check_real_array("gain_dbi", gain_dbi), np.float64, ndmin=3)
        grid = len(self._elevation_deg), len(azimuths)
        if table.shape[:-1] != grid or table.size == 0:
            raise InputError(
                f"gain_dbi must have shape [{grid[0]}, {grid[1]}, beam] for these elevations and "
                f"azimuths, got {table.shape}"
            )
        is_valid = np.isfinite(table) & (table <= MAX_GAIN_DBI)
        check_all("gain_dbi", table, is_valid, f"a gain is finite and at most {MAX_GAIN_DBI:g} dBi")
        self.num_beams = table.shape[2]
        self.downtilt_deg = check_float("downtilt_deg", downtilt_deg, -90, 90)
        self._azimuth_deg = np.append(azimuths, azimuths[0] + 360)
        self._log_gain = np.concatenate([table, table[:, :1]], axis=1) * NEPER_PER_DB

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        direction = panel_direction(azimuth_deg, elevation_deg, self.downtilt_deg)
        azimuth_deg, elevation_deg = angles_deg(*direction)
        start_deg = self._azimuth_deg[0]
        column, along = _locate((azimuth_deg - start_deg) % 360 + start_deg, self._azimuth_deg)

        def cut(row: np.ndarray | int) -> np.ndarray:
            before = self._log_gain[row, column]
            return before + along * (self._log_gain[row, column + 1] - before)

        if len(self._elevation_deg) == 1:
            return np.exp(cut(0))
        row, upward = _locate(elevation_deg, self._elevation_deg)
        return np.exp((1 - upward) * cut(row) + upward * cut(row + 1))


def _check_grid(name: str, values: ArrayLike, limit_deg: float) -> np.ndarray:
    grid = np.array(check_real_array(name, values), np.float64, ndmin=1)
    if grid.ndim != 1 or grid.size == 0 or not (np.diff(grid) > 0).all():
        raise InputError(f"{name} must be a list of rising angles")
    check_all(name, grid, np.abs(grid) <= limit_deg, f"it runs from -{limit_deg} to {limit_deg}")
    return grid


def _locate(angle_deg: np.ndarray, grid_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid point below each angle `[...]`, and the share of the way to the next `[..., 1]`."""
    position = np.asarray(np.interp(angle_deg, grid_deg, np.arange(len(grid_deg))))
    below = np.minimum(position.astype(np.intp), len(grid_deg) - 2)
    return below, np.asarray(position - below)[..., None]
