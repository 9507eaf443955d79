"""A trace as a source of RSS."""

from typing import TYPE_CHECKING

import numpy as np

from mmw_gym.channels.nyu.pathloss import free_space_db
from mmw_gym.channels.traces.trace import Trace
from mmw_gym.codebooks.combine import beam_gains, direct_gain_db
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core import geometry
from mmw_gym.support.errors import InputError

if TYPE_CHECKING:
    from mmw_gym.env.config import EnvConfig


class TraceChannel:
    """Each drop draws its UEs from the trace's points. A time axis plays in order, and loops.

    Attributes:
        points: `[UE]`, the trace's point that each UE is, in rising order.
        slot: The slot of the trace being played.
    """

    def __init__(self, config: "EnvConfig", trace: Trace, codebook: Codebook | None) -> None:
        self.config, self.trace, self.codebook = config, trace, codebook
        self.shape = (config.num_aps, config.num_ues, config.num_beams)
        self._candidates = np.array(config.trace_points or range(trace.shape[2]))
        self._orientation_deg = np.broadcast_to(config.ap_orientation_deg or 0.0, config.num_aps)
        self.points = self._candidates[: config.num_ues]
        self.slot = 0

    @property
    def ap_pos_m(self) -> np.ndarray | None:
        """`[AP, 3]`, if the trace has positions."""
        return self.trace.ap_pos

    @property
    def ue_pos_m(self) -> np.ndarray | None:
        """`[UE, 3]`, if the trace has positions."""
        positions_m = self.trace.ue_pos
        if positions_m is None:
            return None
        return (positions_m[self.slot] if positions_m.ndim == 3 else positions_m)[self.points]

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        self.points = np.sort(rng.choice(self._candidates, self.config.num_ues, replace=False))
        self.slot = int(rng.integers(self.trace.shape[0])) if self.config.random_start else 0
        self._rss_dbm = self._play()
        return self._rss_dbm

    def advance(self) -> np.ndarray:
        if self.trace.shape[0] > 1:
            self.slot = (self.slot + 1) % self.trace.shape[0]
            self._rss_dbm = self._play()
        return self._rss_dbm

    def predicted_rss_dbm(self) -> np.ndarray:
        """RSS `[AP, UE, beam]` as positions alone predict it: one ray in free space."""
        ap_pos_m, ue_pos_m, carrier_ghz = self.ap_pos_m, self.ue_pos_m, self.config.carrier_ghz
        if ap_pos_m is None or ue_pos_m is None or self.codebook is None or carrier_ghz is None:
            raise InputError("predicting RSS needs a trace of paths with positions and a carrier")
        az_deg, el_deg, distance_m = geometry.directions(ap_pos_m, ue_pos_m)
        loss_db = free_space_db(carrier_ghz) + 20 * np.log10(np.maximum(distance_m, 1))
        gain_db = direct_gain_db(self.codebook, az_deg, el_deg, self._orientation_deg)
        return self.config.tx_power_dbm - loss_db[..., None] + gain_db

    def _select(self, name: str) -> np.ndarray:
        values = getattr(self.trace, name)
        return (values[self.slot] if values.ndim == 4 else values)[:, self.points]

    def _play(self) -> np.ndarray:
        if self.codebook is None:
            return self._select("rss_dbm")
        paths = np.stack([self._select(name) for name in ("path_gain", "aod_az", "aod_el")], axis=2)
        paths[:, :, 1] -= self._orientation_deg[:, None, None]
        paths = np.ascontiguousarray(paths.reshape(-1, *paths.shape[2:]))
        has_power = paths[:, 0] > 0
        num_paths = (has_power * np.arange(1, paths.shape[2] + 1)).max(axis=1)
        gain = beam_gains(self.codebook, paths, num_paths, np.arange(len(paths)))
        with np.errstate(divide="ignore"):
            return (self.config.tx_power_dbm + 10 * np.log10(gain)).reshape(self.shape)
