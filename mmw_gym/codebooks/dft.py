"""DFT beams of linear and planar arrays with half-wavelength spacing."""

import math
from functools import cache

import numpy as np

from mmw_gym.codebooks.tilt import angles_deg, panel_direction
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.checks import check_choice, check_float, check_int
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel, inner_kernel, kernel
from mmw_gym.support.series import cos_and_sin

MAX_ELEMENTS_PER_SIDE = 1024
MAX_BEAMS = 65_536
_AT_THE_PEAK = 1e-8  # of sin(x): nearer to 0, the ratio of sines is N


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
        normal, left, up = panel_direction(azimuth_deg, elevation_deg, self.downtilt_deg)
        across = _line_gain(left, self.num_columns, self.num_beams // self.num_rows)
        upward = _line_gain(up, self.num_rows, self.num_rows)
        if self.element == "3gpp":
            azimuth_deg, elevation_deg = angles_deg(normal, left, up)
            fall_db = np.minimum(12 * (azimuth_deg**2 + elevation_deg**2) / 65**2, 30)
            upward *= 10 ** ((8 - fall_db[..., None]) / 10)
        return (upward[..., :, None] * across[..., None, :]).reshape(*left.shape, self.num_beams)

    def sum_gains(
        self, paths: np.ndarray, num_paths: np.ndarray, links: np.ndarray, gains: np.ndarray
    ) -> None:
        """`beam_gains` for an array, into `gains`. It never stores a path's gain in each beam."""
        across = _steering(self.num_columns, self.num_beams // self.num_rows)
        upward = _steering(self.num_rows, self.num_rows)
        panel = self.num_columns, self.num_rows, self.element == "3gpp", self.downtilt_deg
        steps, lines = (np.empty((rows, paths.shape[2])) for rows in (7, len(across) + len(upward)))
        _sum_gains(*panel, across, upward, paths, num_paths, links, steps, lines, gains)


@cache
def _steering(num_elements: int, num_beams: int) -> np.ndarray:
    """`[beam, 4]`: cos and sin of half a beam's phase step, then of `num_elements` times that."""
    half_step = np.pi * (np.arange(num_beams) - num_beams // 2) / num_beams
    angles = half_step, num_elements * half_step
    return np.column_stack([function(angle) for angle in angles for function in (np.cos, np.sin)])


def _line_gain(cosine: np.ndarray, num_elements: int, num_beams: int) -> np.ndarray:
    """Gain `[..., beam]` of a line of N elements: sin(N x)^2 / (N sin(x)^2), which peaks at N."""
    seen, steering = np.pi / 2 * cosine, _steering(num_elements, num_beams)
    numerator = _sine_of_difference(num_elements * seen, steering[:, 2:])
    denominator = _sine_of_difference(seen, steering[:, :2])
    ratio = np.full_like(numerator, num_elements)
    np.divide(numerator, denominator, out=ratio, where=np.abs(denominator) > _AT_THE_PEAK)
    return ratio * ratio / num_elements


def _sine_of_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """sin(a - b) `[..., B]` for every pair, given cos b and sin b `[B, 2]`."""
    return np.stack([np.sin(first), -np.cos(first)], -1) @ second.T


@in_place_kernel
def _sum_gains(
    num_columns: int,
    num_rows: int,
    is_3gpp: bool,
    downtilt_deg: float,
    steer_across: np.ndarray,
    steer_upward: np.ndarray,
    paths: np.ndarray,
    num_paths: np.ndarray,
    links: np.ndarray,
    steps: np.ndarray,
    lines: np.ndarray,
    gains: np.ndarray,
) -> None:
    """The steps of `DftArray.gain`, with a link's paths in each inner loop, which vectorises.

    It works in `steps` `[7, path]` and in `lines` `[beams upward + beams across, path]`.
    """
    normal, left, up, phases = steps[0], steps[1], steps[2], steps[3:]
    upward, across = lines[:num_rows], lines[num_rows:]
    tilt_cos, tilt_sin = cos_and_sin(downtilt_deg / 360.0)
    for index in range(len(links)):
        link, count = paths[links[index]], num_paths[links[index]]
        for path in range(count):
            el_deg: float = np.float64(link[2, path])
            el_deg = el_deg if abs(el_deg) < 90.0 else math.copysign(90.0, el_deg)
            level, z = cos_and_sin(el_deg / 360.0)
            level = level if level > 1e-16 else 1e-16  # so that a vertical path keeps its azimuth
            cos, sin = cos_and_sin(link[1, path] / 360.0)
            normal[path] = level * cos * tilt_cos - z * tilt_sin
            left[path] = level * sin
            up[path] = level * cos * tilt_sin + z * tilt_cos
        _fill_line_gains(left, count, num_columns, steer_across, phases, across)
        _fill_line_gains(up, count, num_rows, steer_upward, phases, upward)
        for path in range(count):
            power = np.float64(link[0, path])
            if is_3gpp:
                power *= _element_gain(normal[path], left[path], up[path])
            for row in range(num_rows):
                upward[row, path] *= power
        for row in range(num_rows):
            for column in range(len(across)):
                gains[index, row * len(across) + column] = _dot(upward[row], across[column], count)


@inner_kernel
def _fill_line_gains(
    cosine: np.ndarray,
    count: int,
    num_elements: int,
    steering: np.ndarray,
    phases: np.ndarray,
    gains: np.ndarray,
) -> None:
    """`_line_gain` into `gains` `[beam, path]`, with `phases` `[4, path]` to work in."""
    for path in range(count):
        turns = 0.25 * cosine[path]
        phases[0, path], phases[1, path] = cos_and_sin(turns)
        phases[2, path], phases[3, path] = cos_and_sin(num_elements * turns)
    per_element = 1.0 / num_elements
    for beam in range(len(steering)):
        cos, sin = steering[beam, 0], steering[beam, 1]
        wide_cos, wide_sin = steering[beam, 2], steering[beam, 3]
        for path in range(count):
            denominator = phases[1, path] * cos - phases[0, path] * sin
            ratio = (phases[3, path] * wide_cos - phases[2, path] * wide_sin) / denominator
            is_peak = abs(denominator) <= _AT_THE_PEAK
            gains[beam, path] = num_elements if is_peak else ratio * ratio * per_element


@inner_kernel
def _element_gain(normal: float, left: float, up: float) -> float:
    azimuth_deg = math.degrees(math.atan2(left, normal))
    elevation_deg = math.degrees(math.asin(up)) if abs(up) < 1.0 else 90.0
    fall_db = 12.0 / (65.0 * 65.0) * (azimuth_deg * azimuth_deg + elevation_deg * elevation_deg)
    return math.exp((8.0 - (fall_db if fall_db < 30.0 else 30.0)) * NEPER_PER_DB)


@kernel(fastmath={"reassoc"}, _nrt=False, is_inner=True)
def _dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += first[index] * second[index]
    return total
