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
class Mobility(Protocol):
    """How UEs move in the statistical channel."""

    def reset(self, num_ues: int, area_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Positions `[UE, 2]` in m. `area_m` is `[[x_min, y_min], [x_max, y_max]]`."""

    def advance(self, slot_s: float) -> np.ndarray:
        """Positions `[UE, 2]` in m, one slot later."""
