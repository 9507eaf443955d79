"""The four parts of the env that a user can replace.

Pass an object as `channel=`, `codebook=`, `mobility=` or `weights=`. The env works on its own
copy. Draw random numbers only from the `rng` that `reset` receives, so that seeds repeat.
"""

from typing import Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Channel(Protocol):
    """A source of RSS. For rendering it may also have `ap_pos_m` and `ue_pos_m`, `[N, 2 or 3]`."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Numbers of APs, UEs and beams."""

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        """Drop the UEs afresh. Returns RSS `[AP, UE, beam]` in dBm."""

    def advance(self) -> np.ndarray:
        """Move on by one slot. Returns RSS `[AP, UE, beam]` in dBm."""


@runtime_checkable
class Codebook(Protocol):
    """The beams of one AP."""

    @property
    def num_beams(self) -> int: ...

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        """Linear power gain over isotropic, `[..., beam]`, toward directions `[...]`.

        Azimuth runs anticlockwise from the way the AP faces, -180 to 180; elevation runs up from
        the horizon, -90 to 90.
        """


@runtime_checkable
class Mobility(Protocol):
    """How UEs move in the statistical channel."""

    def reset(self, num_ues: int, area_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Positions `[UE, 2]` in m. `area_m` is `[[x_min, y_min], [x_max, y_max]]`."""

    def advance(self, slot_s: float) -> np.ndarray:
        """Positions `[UE, 2]` in m, one slot later."""


@runtime_checkable
class WeightRule(Protocol):
    """Sets the UEs' weights. It may also have `info()`, whose dict joins the env's `info`."""

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        """Weights `[UE]` for the first schedule."""

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        """Weights `[UE]` for the next schedule, given the rates `[UE]` of the last."""
