"""The 3GPP model as a source of RSS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmw_gym.channels.antennas import Antennas
from mmw_gym.channels.layout import Layout
from mmw_gym.channels.mobility import RandomWalk
from mmw_gym.channels.protocols import Mobility
from mmw_gym.channels.statistical import StatisticalChannel
from mmw_gym.channels.tr38901.buildings import USER, draw_indoor_users, wall_losses_db
from mmw_gym.channels.tr38901.clusters import LENGTH, NUM_ROWS, SHARE
from mmw_gym.channels.tr38901.fields import normal_table
from mmw_gym.channels.tr38901.links import (
    LINK,
    MAX_RAYS,
    RAY_OFFSETS,
    RAYS_PER_CLUSTER,
    SITE,
    move_links,
    write_rays,
)
from mmw_gym.channels.tr38901.parameters import LOS, MAX_CLUSTERS, model_parameters
from mmw_gym.channels.tr38901.pathloss import fill_los_losses
from mmw_gym.channels.tr38901.ranges import check_ranges
from mmw_gym.codebooks.combine import beam_gains
from mmw_gym.codebooks.dft import DftArray
from mmw_gym.codebooks.horn import Horn
from mmw_gym.core.geometry import LIGHT_M_PER_NS, wrap_deg
from mmw_gym.core.radio import RSS_FLOOR_DBM

_PAIRS_AT_ONCE = 256  # so that their rays stay in the processor's cache


class Rays(NamedTuple):
    """The rays of one link, in order of arrival. Arrays are `[ray]`, and angles are on the map.

    `share` is of the link's power. It sums to a little under 1, since weak clusters are dropped
    and oxygen absorbs more on longer paths.
    """

    is_los: bool
    share: np.ndarray
    delay_ns: np.ndarray
    cluster: np.ndarray
    aod_az_deg: np.ndarray
    aod_el_deg: np.ndarray


class Tr38901Channel(StatisticalChannel):
    """UEs that move among APs, under 3GPP TR 38.901.

    APs at one position are the sectors of a site, and share its links. Only `reset` draws random
    numbers: from then on the channel depends on the UEs' routes alone.
    """

    def __init__(
        self,
        version: str,
        scenario: str,
        carrier_ghz: float,
        indoor_share: float,
        layout: Layout,
        antennas: Antennas,
        mobility: Mobility,
        slot_s: float,
    ) -> None:
        check_ranges(scenario, carrier_ghz, layout.ap_height_m, layout.ue_height_m, indoor_share)
        super().__init__(layout, antennas, mobility, slot_s)
        self.models = model_parameters(version, scenario, carrier_ghz, layout.ap_height_m)
        self.indoor_share, self._wall_db = indoor_share, wall_losses_db(version, carrier_ghz)
        site_xy_m, site_of_ap = np.unique(layout.ap_xy_m, axis=0, return_inverse=True)
        self.site_of_ap = site_of_ap.ravel()
        self._orientation_deg = np.array(antennas.orientation_deg, np.float64)
        self.sites = np.zeros(len(site_xy_m), SITE)
        self.sites["xy_m"] = site_xy_m
        self.users = np.zeros(layout.num_ues, USER)
        self.links = np.zeros((len(site_xy_m), layout.num_ues), LINK)
        self.clusters = np.zeros((*self.links.shape, NUM_ROWS, MAX_CLUSTERS))

    @property
    def ue_pos_m(self) -> np.ndarray:
        return np.column_stack([self.ue_xy_m, self.users["height_m"]])

    @property
    def is_indoor(self) -> np.ndarray:
        """Bool `[UE]`: which UEs `indoor_share` has put in buildings."""
        return self.users["floor"] > 0

    @property
    def is_los(self) -> np.ndarray:
        """Bool `[AP, UE]`. For a UE in a building, it is the building that is in sight."""
        return self.links["is_los"][self.site_of_ap].astype(bool)

    @property
    def path_loss_db(self) -> np.ndarray:
        """`[AP, UE]`, with shadowing, building entry, and oxygen over the direct distance."""
        return self.links["loss_db"][self.site_of_ap]

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        self._drop_ues(rng)
        self.sites["key"] = rng.integers(2**64, size=len(self.sites), dtype=np.uint64)
        in_order = np.broadcast_to(RAY_OFFSETS, self.sites["zenith_offsets"].shape)
        self.sites["zenith_offsets"] = rng.permuted(in_order, axis=-1)
        self.users[:] = 0, self.layout.ue_height_m, 0, 0
        if self.indoor_share:
            inside = np.flatnonzero(rng.random(len(self.users)) < self.indoor_share)
            self.users[inside] = draw_indoor_users(len(inside), self._wall_db, rng)
        return self._update(is_new_drop=True)

    def multipath(self, ap: int, ue: int) -> Rays:
        ap, ue = self._check_link(ap, ue)
        rays, (count,) = self._rays(ap * self.layout.num_ues + ue, 1)
        share, az_deg, el_deg = rays[0, :, :count].astype(np.float64)
        link, clusters = self.links[self.site_of_ap[ap], ue], self.clusters[self.site_of_ap[ap], ue]
        in_use = clusters[:, : self.models[link["state"]]["num_clusters"]]
        lengths_m = in_use[LENGTH, in_use[SHARE] > 0].repeat(RAYS_PER_CLUSTER)
        if is_los := bool(link["state"] == LOS):
            lengths_m = np.append(lengths_m, in_use[LENGTH, link["first"]])
        order = np.lexsort((-share, lengths_m))
        cluster = np.unique(lengths_m, return_inverse=True)[1]
        az_deg = wrap_deg(az_deg + self._orientation_deg[ap])
        columns = share, lengths_m / LIGHT_M_PER_NS, cluster, az_deg, el_deg
        return Rays(is_los, *(column[order] for column in columns))

    def batch(self, channels: Sequence[Any]) -> "_InTurn | None":
        # A user's own parts may not be safe in threads.
        is_ours = type(self.codebook) in (Horn, DftArray) and type(self.mobility) is RandomWalk
        return _InTurn(channels) if is_ours else None

    def _los_loss_db(self, distance_m: np.ndarray) -> np.ndarray:
        # Without any wall, whose loss a position does not tell.
        heights_m, losses_db = self.users["height_m"].copy(), np.empty(distance_m.shape)
        ground_m = np.linalg.norm(self.ue_xy_m - self.layout.ap_xy_m[:, None], axis=-1)
        fill_los_losses(self.models, ground_m, heights_m, losses_db)
        return losses_db

    def _update(self, is_new_drop: bool) -> np.ndarray:
        places = self.sites, self.users, self.ue_xy_m
        move_links(normal_table(), self.models, *places, is_new_drop, self.links, self.clusters)
        isotropic_dbm = self.antennas.tx_power_dbm - self.path_loss_db.reshape(-1, 1)
        rss_dbm = np.empty((len(isotropic_dbm), self.codebook.num_beams), np.float32)
        for start in range(0, len(rss_dbm), _PAIRS_AT_ONCE):
            count = min(_PAIRS_AT_ONCE, len(rss_dbm) - start)
            gain = beam_gains(self.codebook, *self._rays(start, count), np.arange(count))
            with np.errstate(divide="ignore"):
                gain_db = 10 * np.log10(gain)
            rss_dbm[start : start + count] = isotropic_dbm[start : start + count] + gain_db
        return np.maximum(rss_dbm, RSS_FLOOR_DBM, out=rss_dbm).reshape(self.shape)

    def _rays(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        rays, num_rays = np.empty((count, 3, MAX_RAYS), np.float32), np.empty(count, np.int64)
        state = self.models, self.sites, self.links, self.clusters
        write_rays(*state, self.site_of_ap, self._orientation_deg, start, rays, num_rays)
        return rays, num_rays


class _InTurn:
    """A `Batch` that moves its channels one by one. Their kernels leave other threads free."""

    def __init__(self, channels: Sequence[Tr38901Channel]) -> None:
        self._channels = channels
        self.rss_dbm = np.zeros((len(channels), *channels[0].shape), np.float32)

    def advance(self, rows: np.ndarray) -> None:
        for row in rows:
            self.rss_dbm[row] = self._channels[row].advance()
