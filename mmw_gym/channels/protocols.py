"""What a channel and a mobility model are, and what else a channel may offer.

Pass an object as `channel=` or `mobility=`. The env works on its own copy. Draw random numbers
only from the `rng` that `reset` receives, so that seeds repeat.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from mmw_gym.channels.antennas import Antennas


@runtime_checkable
class Channel(Protocol):
    """A source of RSS."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Numbers of APs, UEs and beams."""

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        """Drop the UEs afresh. Returns RSS `[AP, UE, beam]` in dBm."""

    def advance(self) -> np.ndarray:
        """Move on by one slot. Returns RSS `[AP, UE, beam]` in dBm."""


@runtime_checkable
class Located(Protocol):
    """A channel that can be drawn to scale. Positions are `[N, 2 or 3]` in m, or None."""

    @property
    def ap_pos_m(self) -> np.ndarray | None: ...

    @property
    def ue_pos_m(self) -> np.ndarray | None: ...


@runtime_checkable
class Beamformed(Protocol):
    """A channel whose beams can be drawn."""

    @property
    def antennas(self) -> Antennas | None: ...


class Buildings(NamedTuple):
    """Heights `[y, x]` on a grid of 1 m, whose first cell lies at `origin_m` `(x, y)`."""

    height_m: np.ndarray
    origin_m: np.ndarray


@runtime_checkable
class Mapped(Protocol):
    """A channel that knows the buildings around it."""

    @property
    def buildings(self) -> Buildings | None: ...


class Batch(Protocol):
    """Channels that move on together, into floored float32 `rss_dbm` `[N, AP, UE, beam]`."""

    rss_dbm: np.ndarray

    def advance(self, rows: np.ndarray) -> None: ...


@runtime_checkable
class Batchable(Protocol):
    """A channel whose work is compiled, so that a vector env can share it among threads."""

    def batch(self, channels: Sequence[Any]) -> Batch | None:
        """Join this channel's equals, each reset once already; None if they must move alone."""


@runtime_checkable
class Mobility(Protocol):
    """How UEs move in the statistical channel."""

    def reset(self, num_ues: int, area_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Positions `[UE, 2]` in m. `area_m` is `[[x_min, y_min], [x_max, y_max]]`."""

    def advance(self, slot_s: float) -> np.ndarray:
        """Positions `[UE, 2]` in m, one slot later."""
