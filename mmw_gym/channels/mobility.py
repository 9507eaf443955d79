"""The default way that UEs move."""

import math

import numpy as np

from mmw_gym.support.jit import in_place_kernel
from mmw_gym.support.streams import exponential, new_stream, uniform

MEAN_LEG_S = 5.0


class RandomWalk:
    """Straight legs of exponential duration in uniform directions, reflected at the edges.

    UEs start uniformly in the area and stay so. The arrays are its state, and change in place.
    """

    def __init__(self, speed_mps: float) -> None:
        self.speed_mps = speed_mps
        self.stream = np.zeros(1, np.uint64)
        self.walkers = np.zeros((0, 5))

    def reset(self, num_ues: int, area_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        self.area_m = area_m
        self.stream[:] = new_stream(rng)
        if len(self.walkers) != num_ues:
            self.walkers = np.empty((num_ues, 5))
        self.walkers[:, :2] = area_m[0] + (area_m[1] - area_m[0]) * rng.random((num_ues, 2))
        self.walkers[:, 2:] = 0
        return self.walkers[:, :2]

    def redraw(self, rng: np.random.Generator) -> None:
        self.stream[:] = new_stream(rng)
        has_leg = self.walkers[:, 4] > 0  # what is left of an exponential time is as good as new
        self.walkers[has_leg, 4] = rng.exponential(MEAN_LEG_S, has_leg.sum())

    def advance(self, slot_s: float) -> np.ndarray:
        walk(self.stream, self.walkers, self.area_m, self.speed_mps, slot_s)
        return self.walkers[:, :2]


@in_place_kernel
def walk(
    stream: np.ndarray, walkers: np.ndarray, area_m: np.ndarray, speed_mps: float, slot_s: float
) -> None:
    """Move `walkers` `[UE, (x_m, y_m, heading x, heading y, seconds left of the leg)]`."""
    for ue in range(len(walkers)):
        if walkers[ue, 4] <= 0.0:
            heading_rad = 2.0 * math.pi * uniform(stream)
            walkers[ue, 2], walkers[ue, 3] = math.cos(heading_rad), math.sin(heading_rad)
            walkers[ue, 4] = MEAN_LEG_S * exponential(stream)
        walkers[ue, 4] -= slot_s
        for axis in range(2):
            low_m, width_m = area_m[0, axis], area_m[1, axis] - area_m[0, axis]
            walkers[ue, axis] += speed_mps * slot_s * walkers[ue, 2 + axis]
            if not low_m <= walkers[ue, axis] <= area_m[1, axis]:
                # Mirror images of the area repeat every two widths, however long the step.
                inside_m = (walkers[ue, axis] - low_m) % (2.0 * width_m)
                if inside_m > width_m:
                    inside_m = 2.0 * width_m - inside_m
                    walkers[ue, 2 + axis] *= -1.0
                walkers[ue, axis] = low_m + inside_m
