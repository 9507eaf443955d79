"""Where the APs stand and the UEs roam, for a channel model that has no map of its own."""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """APs at `ap_xy_m` `[AP, 2]`, and UEs that roam to `margin_m` beyond the outer ones."""

    ap_xy_m: np.ndarray
    ap_height_m: float
    ue_height_m: float
    margin_m: float
    num_ues: int

    @property
    def area_m(self) -> np.ndarray:
        """`[[x_min, y_min], [x_max, y_max]]`."""
        low_m, high_m = self.ap_xy_m.min(axis=0), self.ap_xy_m.max(axis=0)
        return np.array([low_m - self.margin_m, high_m + self.margin_m])
