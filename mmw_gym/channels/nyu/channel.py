"""The NYU model as a source of RSS."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmw_gym.channels.antennas import Antennas
from mmw_gym.channels.layout import Layout
from mmw_gym.channels.mobility import RandomWalk
from mmw_gym.channels.nyu.batch import ChannelBatch
from mmw_gym.channels.nyu.blockage import Blockage
from mmw_gym.channels.nyu.clusters import MAX_PATHS, new_table
from mmw_gym.channels.nyu.links import LINK, SITE, move_links, write_rss
from mmw_gym.channels.nyu.multipath import Multipath, draw_multipath, place
from mmw_gym.channels.nyu.pathloss import mean_path_losses_db
from mmw_gym.channels.protocols import Mobility
from mmw_gym.channels.statistical import StatisticalChannel
from mmw_gym.codebooks.combine import beam_gains, narrowest_beam_deg
from mmw_gym.codebooks.horn import Horn
from mmw_gym.core import geometry
from mmw_gym.support.streams import new_stream, redraw


class NyuChannel(StatisticalChannel):
    """UEs that move among APs, under the NYU model.

    RSS is transmit power less path loss and shadowing, times the power-weighted gain of the beam
    over the link's subpaths. The arrays `stream` to `gain_db` are its state, and change in place.
    """

    def __init__(
        self,
        models: np.ndarray,
        layout: Layout,
        antennas: Antennas,
        mobility: Mobility,
        slot_s: float,
        has_blockage: bool,
    ) -> None:
        super().__init__(layout, antennas, mobility, slot_s)
        self.models, self.has_blockage, codebook = models, has_blockage, antennas.codebook
        self.sites = np.zeros(len(layout.ap_xy_m), SITE)
        self.sites["x_m"], self.sites["y_m"] = layout.ap_xy_m.T
        self.sites["orientation_deg"] = antennas.orientation_deg
        self.sites["above_ues_m"] = layout.ap_height_m - layout.ue_height_m
        self.sites["ue_height_m"] = layout.ue_height_m
        # Beam gains are summed again once a UE has moved a twentieth of a beam's width.
        width_deg = narrowest_beam_deg(codebook, -antennas.downtilt_deg)
        self.min_aim_cosine = math.cos(math.radians(min(1, width_deg / 20)))

        num_links = len(layout.ap_xy_m) * layout.num_ues
        self.stream = np.zeros(1, np.uint64)
        self.links = np.zeros(num_links, LINK)
        self.paths = np.zeros((num_links, 3, MAX_PATHS), np.float32)
        self.num_paths = np.zeros(num_links, np.int64)
        self.gain_db = np.zeros((num_links, codebook.num_beams), np.float32)
        self._blockage = Blockage(num_links) if has_blockage else None

    @property
    def is_los(self) -> np.ndarray:
        return self.links["is_los"].reshape(self.shape[:2]).astype(bool)

    @property
    def path_loss_db(self) -> np.ndarray:
        return self.links["loss_db"].reshape(self.shape[:2]).copy()

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        self.stream[:] = new_stream(rng)
        self._drop_ues(rng)
        if self._blockage is not None:
            self._blockage.reset(rng)
        return self._update(is_new_drop=True)

    def redraw(self, rng: np.random.Generator) -> None:
        super().redraw(rng)
        self.stream[:] = new_stream(rng)
        redraw(self._blockage, rng)

    def multipath(self, ap: int, ue: int) -> Multipath:
        """The subpaths of one link in this slot, before any blockage."""
        ap, ue = self._check_link(ap, ue)
        link = self.links[ap * self.layout.num_ues + ue]
        sight = geometry.directions(self.ap_pos_m[[ap]], self.ue_pos_m[[ue]])
        paths = draw_multipath(link["seed"], self.models[link["is_los"]])
        return place(paths, *(value.item() for value in sight))

    def batch(self, channels: Sequence[Any]) -> ChannelBatch | None:
        parts = type(self), type(self.codebook), type(self.mobility)
        is_compiled = parts == (NyuChannel, Horn, RandomWalk) and not self.has_blockage
        return ChannelBatch(channels) if is_compiled else None

    def _los_loss_db(self, distance_m: np.ndarray) -> np.ndarray:
        return mean_path_losses_db(self.models[1], distance_m.ravel()).reshape(distance_m.shape)

    def _update(self, is_new_drop: bool) -> np.ndarray:
        changed = np.empty(len(self.links), np.int64)
        num_changed = move_links(
            self.stream,
            self.models,
            self.sites,
            self.ue_xy_m,
            is_new_drop,
            self.min_aim_cosine,
            self.links,
            self.paths,
            self.num_paths,
            new_table(),
            changed,
        )
        paths, changed = self.paths, changed[:num_changed]
        if self._blockage is not None:
            changed = self._blockage.attenuate(
                self.models, self.links, paths, self.num_paths, changed, self.slot_s
            )
            paths = self._blockage.paths
        gain = beam_gains(self.codebook, paths, self.num_paths, changed)
        rss_dbm = np.empty_like(self.gain_db)
        write_rss(self.antennas.tx_power_dbm, self.links, changed, gain, self.gain_db, rss_dbm)
        return rss_dbm.reshape(self.shape)
