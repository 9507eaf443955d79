"""What the statistical models have in common: UEs that move among APs on an empty plane."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mmw_gym.channels.antennas import Antennas
from mmw_gym.channels.layout import Layout
from mmw_gym.channels.mobility import RandomWalk
from mmw_gym.channels.protocols import Mobility
from mmw_gym.core import geometry
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError
from mmw_gym.support.streams import redraw


class StatisticalChannel(ABC):
    """Keeps the places of APs and UEs. A model adds the links between them."""

    def __init__(
        self, layout: Layout, antennas: Antennas, mobility: Mobility, slot_s: float
    ) -> None:
        self.layout, self.antennas, self.mobility, self.slot_s = layout, antennas, mobility, slot_s
        self.codebook = antennas.codebook
        self.shape = (len(layout.ap_xy_m), layout.num_ues, self.codebook.num_beams)
        self.ap_pos_m = geometry.at_height(layout.ap_xy_m, layout.ap_height_m)
        self.area_m = layout.area_m
        self.ue_xy_m = np.zeros((layout.num_ues, 2))

    @property
    def ue_pos_m(self) -> np.ndarray:
        """`[UE, 3]`."""
        return geometry.at_height(self.ue_xy_m, self.layout.ue_height_m)

    @property
    @abstractmethod
    def is_los(self) -> np.ndarray:
        """Bool `[AP, UE]`: which links are in line of sight."""

    @property
    @abstractmethod
    def path_loss_db(self) -> np.ndarray:
        """`[AP, UE]`, with atmosphere and shadowing."""

    @abstractmethod
    def multipath(self, ap: int, ue: int) -> Any:
        """The paths of one link in this slot."""

    @abstractmethod
    def reset(self, rng: np.random.Generator) -> np.ndarray:
        """Drop the UEs afresh. Returns RSS `[AP, UE, beam]` in dBm."""

    def redraw(self, rng: np.random.Generator) -> None:
        redraw(self.mobility, rng)

    def advance(self) -> np.ndarray:
        self._place(self.mobility.advance(self.slot_s))
        return self._update(is_new_drop=False)

    def predicted_rss_dbm(self) -> np.ndarray:
        """RSS `[AP, UE, beam]` as positions alone predict it: one ray with mean LOS path loss."""
        az_deg, el_deg, distance_m = geometry.directions(self.ap_pos_m, self.ue_pos_m)
        return self.antennas.radiated_dbm(az_deg, el_deg) - self._los_loss_db(distance_m)[..., None]

    @abstractmethod
    def _los_loss_db(self, distance_m: np.ndarray) -> np.ndarray:
        """Mean path loss in line of sight over the links' lengths `[AP, UE]`."""

    @abstractmethod
    def _update(self, is_new_drop: bool) -> np.ndarray:
        """Bring the links up to date with `ue_xy_m`. Returns RSS `[AP, UE, beam]` in dBm."""

    def _drop_ues(self, rng: np.random.Generator) -> None:
        self._place(self.mobility.reset(self.layout.num_ues, self.area_m, rng))

    def _place(self, positions_m: np.ndarray) -> None:
        if type(self.mobility) is not RandomWalk and (
            np.shape(positions_m) != self.ue_xy_m.shape or not np.isfinite(positions_m).all()
        ):
            raise InputError(
                f"mobility must return finite positions of shape {self.ue_xy_m.shape}, "
                f"got shape {np.shape(positions_m)}"
            )
        self.ue_xy_m[:] = positions_m

    def _check_link(self, ap: int, ue: int) -> tuple[int, int]:
        num_aps, num_ues, _ = self.shape
        return check_int("ap", ap, 0, num_aps - 1), check_int("ue", ue, 0, num_ues - 1)
