"""NYU's horn antenna, aimed in evenly spaced directions.

The pattern, the 70 % efficiency and the widest elevation are those of NYUSIM 3.0
(getDirectiveGains.m), as is the default floor.
"""

import math

import numpy as np

from mmw_gym.core.geometry import wrap_deg
from mmw_gym.support.checks import check_float, check_int
from mmw_gym.support.jit import in_place_kernel
from mmw_gym.support.series import exponentiate

_APERTURE_DEG2 = 0.7 * 41253  # the sphere in square degrees, at 70 % efficiency
_WIDEST_ELEVATION_DEG = 45.0
_NEGLIGIBLE = 1e-5  # a path that lifts no beam by more than this share counts at the floor only


class Horn:
    """Gaussian main lobes on a flat side-lobe floor. Beam `b` points `360 b / num_beams` degrees.

    Args:
        beamwidth_deg: Half-power width in azimuth and, up to 45 degrees, in elevation.
        sidelobe_db: The floor, relative to the peak.
        downtilt_deg: How far below the horizon every beam points.
    """

    def __init__(
        self,
        num_beams: int = 36,
        beamwidth_deg: float = 20.0,
        sidelobe_db: float = -30.0,
        downtilt_deg: float = 0.0,
    ) -> None:
        self.num_beams = check_int("num_beams", num_beams)
        self.beamwidth_deg = az_width_deg = check_float("beamwidth_deg", beamwidth_deg, 1, 360)
        el_width_deg = min(az_width_deg, _WIDEST_ELEVATION_DEG)
        self.lobe = (
            _APERTURE_DEG2 / (az_width_deg * el_width_deg),
            10 ** (check_float("sidelobe_db", sidelobe_db, -200, 0) / 10),
            4 * math.log(2) / az_width_deg**2,
            4 * math.log(2) / el_width_deg**2,
            check_float("downtilt_deg", downtilt_deg, -90, 90),
        )
        """Peak gain, floor over peak, decay per square degree (azimuth, elevation), downtilt."""

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        peak, floor, az_decay, el_decay, downtilt_deg = self.lobe
        boresight_deg = np.arange(self.num_beams) * 360 / self.num_beams
        az_off_deg = wrap_deg(np.asarray(azimuth_deg)[..., None] - boresight_deg)
        el_off_deg = np.asarray(elevation_deg)[..., None] + downtilt_deg
        main_lobe = np.exp(-az_decay * az_off_deg**2 - el_decay * el_off_deg**2)
        return peak * np.maximum(main_lobe, floor)


def horn_scratch(num_beams: int, max_paths: int) -> tuple[np.ndarray, np.ndarray]:
    """What `sum_horn_gains` works in."""
    return np.zeros(2 * num_beams), np.empty((3, max_paths))


@in_place_kernel
def sum_horn_gains(
    lobe: tuple[float, float, float, float, float],
    paths: np.ndarray,
    num_paths: np.ndarray,
    links: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    gains: np.ndarray,
) -> None:
    """`beam_gains` for a horn, into `gains`. A path visits only the few beams that it can lift."""
    peak, floor, az_decay, el_decay, downtilt_deg = lobe
    lifted, starts = scratch  # `lifted` goes twice round, so that a lobe never wraps
    num_beams = gains.shape[1]
    beams_per_deg, turns_per_beam = num_beams / 360.0, 1.0 / num_beams
    decay = az_decay / (beams_per_deg * beams_per_deg)  # azimuths below are in beam spacings
    ratio_change, reach = math.exp(-2.0 * decay), math.sqrt(-math.log(floor) / decay)
    width = int(2.0 * reach) + 1
    if width > num_beams:
        reach, width = num_beams / 2, num_beams
    for row in range(len(links)):
        link, count, total = links[row], num_paths[links[row]], 0.0
        # Along equal steps a Gaussian's ratios form a geometric series: two exps serve all beams.
        for path in range(count):
            el_deg: float = np.float64(paths[link, 2, path])
            el_deg = downtilt_deg + (el_deg if abs(el_deg) < 90.0 else math.copysign(90.0, el_deg))
            centre = paths[link, 1, path] * beams_per_deg
            first = np.ceil(centre - reach)
            offset = first - centre
            starts[0, path] = first - num_beams * np.floor((first + 0.5) * turns_per_beam)
            starts[1, path] = -el_decay * el_deg * el_deg - decay * offset * offset
            starts[2, path] = -decay * (2.0 * offset + 1.0)
        exponentiate(starts[1], count)
        exponentiate(starts[2], count)
        for path in range(count):
            power = np.float64(paths[link, 0, path])
            total += power
            if power < _NEGLIGIBLE * floor * total:
                continue
            start, lobe_power = int(starts[0, path]), power * starts[1, path]
            ratio = starts[2, path]
            for place in range(np.uint64(start), np.uint64(start + width)):
                lift = lobe_power - power * floor
                lifted[place] += lift if lift > 0.0 else 0.0
                lobe_power *= ratio
                ratio *= ratio_change
        for beam in range(num_beams):
            gains[row, beam] = peak * (lifted[beam] + lifted[num_beams + beam] + total * floor)
            lifted[beam] = lifted[num_beams + beam] = 0.0
