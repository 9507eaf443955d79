"""DFT beams of linear and planar arrays with half-wavelength spacing."""

import numpy as np

from mmw_gym.codebooks.tilt import angles_deg, cos_and_sin, panel_direction
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.checks import check_choice, check_float, check_int
from mmw_gym.support.errors import InputError

MAX_ELEMENTS_PER_SIDE = 1024
MAX_BEAMS = 65_536


class DftArray:
    """An upright panel whose columns stand side by side; one row makes it a linear array.

    Beams are evenly spaced in direction cosine, one of them at broadside. They are numbered from
    the panel's right to its left, which is anticlockwise, and then from the lowest row of beams up.

    Args:
        num_beams: One for each element by default. Any other multiple of `num_rows` changes how
            many there are in azimuth.
        element: "isotropic", with which the back mirrors the front, or "3gpp", the sector element
            of 3GPP TR 38.901, table 7.3-1: 8 dBi, 65 degrees wide, at most 30 dB down.
        downtilt_deg: How far the panel leans forward.
    """

    def __init__(
        self,
        num_rows: int,
        num_columns: int,
        num_beams: int | None = None,
        element: str = "isotropic",
        downtilt_deg: float = 0.0,
    ) -> None:
        self.num_rows = check_int("an array's rows", num_rows, 1, MAX_ELEMENTS_PER_SIDE)
        self.num_columns = check_int("an array's columns", num_columns, 1, MAX_ELEMENTS_PER_SIDE)
        num_beams = num_rows * num_columns if num_beams is None else num_beams
        self.num_beams = check_int("num_beams", num_beams, 1, MAX_BEAMS)
        if self.num_beams % self.num_rows:
            raise InputError(
                f"num_beams is {num_beams}, but must be a multiple of the array's {num_rows} rows"
            )
        self.element = check_choice("element", element, ["isotropic", "3gpp"])
        self.downtilt_deg = check_float("downtilt_deg", downtilt_deg, -90, 90)

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        direction = panel_direction(azimuth_deg, elevation_deg, self.downtilt_deg)
        normal, left, up = map(np.ravel, direction)
        across = _line_gain(left, self.num_columns, self.num_beams // self.num_rows)
        upward = _line_gain(up, self.num_rows, self.num_rows)
        if self.element == "3gpp":
            azimuth_deg, elevation_deg = angles_deg(normal, left, up)
            fall_db = np.minimum(12 * (azimuth_deg**2 + elevation_deg**2) / 65**2, 30)
            upward *= np.exp((8 - fall_db) * NEPER_PER_DB)
        # Directions stay side by side in memory, since NumPy is fast only along a long axis.
        by_beam = (upward[:, None] * across).reshape(self.num_beams, -1)
        return by_beam.T.reshape(*direction[0].shape, self.num_beams)


def _line_gain(cosine: np.ndarray, num_elements: int, num_beams: int) -> np.ndarray:
    """Gain `[beam, direction]` of N elements in line: sin(N x)^2 / (N sin(x)^2), at most N."""
    seen = np.pi / 2 * cosine
    steered = np.pi * (np.arange(num_beams) - num_beams // 2) / num_beams
    ratio = _sine_of_difference(num_elements * seen, num_elements * steered)
    denominator = _sine_of_difference(seen, steered)
    is_peak = np.abs(denominator) <= 1e-8
    ratio[is_peak], denominator[is_peak] = num_elements, 1
    ratio /= denominator
    ratio *= ratio
    ratio *= 1 / num_elements
    return ratio


def _sine_of_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """sin(a - b) `[B, A]` for every pair. Expanded, it needs no sine for each pair."""
    return np.array([-np.sin(second), np.cos(second)]).T @ cos_and_sin(first)
