"""A trace as a source of RSS."""

import numpy as np

from mmw_gym.channels.antennas import Antennas
from mmw_gym.channels.protocols import Buildings
from mmw_gym.channels.traces.trace import Trace
from mmw_gym.codebooks.combine import beam_gains
from mmw_gym.core import geometry
from mmw_gym.support.errors import InputError


class TraceChannel:
    """Each drop draws its UEs from the trace's points. A time axis plays in order.

    Args:
        num_starts: A drop begins at one of this many first slots; None always begins at 0.
            Each drive draws its own start, from as many fewer as it is shorter than the trace.
        loops: After the last slot comes the first. Otherwise the last one holds.

    Attributes:
        candidates: The points from which a drop draws.
        points: `[UE]`, the trace's point that each UE is, in rising order.
        slot: The slot of the trace being played; of drives, the slots since their starts.
    """

    def __init__(
        self,
        trace: Trace,
        candidates: np.ndarray,
        num_ues: int,
        antennas: Antennas | None,
        carrier_ghz: float | None,
        num_starts: int | None,
        loops: bool,
    ) -> None:
        self.trace, self.antennas, self.codebook = trace, antennas, antennas and antennas.codebook
        _, num_aps, _, depth = trace.shape
        self.shape = (num_aps, num_ues, antennas.codebook.num_beams if antennas else depth)
        self.candidates, self._carrier_ghz = candidates, carrier_ghz
        self._num_starts, self._loops = num_starts, loops
        self.points = candidates[:num_ues]
        self.slot, self._starts = 0, np.zeros(num_ues, np.int64)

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
        return (
            positions_m[self.slots, self.points]
            if positions_m.ndim == 3
            else positions_m[self.points]
        )

    @property
    def slots(self) -> np.ndarray:
        """`[UE]`, the slot of the trace that each UE is in."""
        slots, lengths = self._starts + self.slot, self.trace.ue_slots
        return slots if lengths is None else np.minimum(slots, lengths[self.points] - 1)

    @property
    def buildings(self) -> Buildings | None:
        heights_m, origin_m = self.trace.building_height_m, self.trace.map_origin_m
        return None if heights_m is None or origin_m is None else Buildings(heights_m, origin_m)

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        self.points = np.sort(rng.choice(self.candidates, self.shape[1], replace=False))
        self.slot, lengths = 0, self.trace.ue_slots
        if self._num_starts and lengths is None:
            self.slot = int(rng.integers(self._num_starts))
        elif self._num_starts and lengths is not None:
            self._starts = rng.integers(
                self._num_starts - self.trace.shape[0] + lengths[self.points]
            )
        self._rss_dbm = self._play()
        return self._rss_dbm

    def advance(self) -> np.ndarray:
        length = self.trace.shape[0]
        if length > 1 and (self._loops or self.slot + 1 < length):
            self.slot = (self.slot + 1) % length
            self._rss_dbm = self._play()
        return self._rss_dbm

    def predicted_rss_dbm(self) -> np.ndarray:
        """RSS `[AP, UE, beam]` as positions alone predict it: one ray in free space."""
        ap_pos_m, ue_pos_m, carrier_ghz = self.ap_pos_m, self.ue_pos_m, self._carrier_ghz
        if ap_pos_m is None or ue_pos_m is None or self.antennas is None or carrier_ghz is None:
            raise InputError("predicting RSS needs a trace of paths with positions and a carrier")
        az_deg, el_deg, distance_m = geometry.directions(ap_pos_m, ue_pos_m)
        loss_db = geometry.free_space_db(carrier_ghz) + 20 * np.log10(np.maximum(distance_m, 1))
        return self.antennas.radiated_dbm(az_deg, el_deg) - loss_db[..., None]

    def _select(self, name: str) -> np.ndarray:
        values = getattr(self.trace, name)
        if self.trace.ue_slots is not None:
            return values[self.slots, :, self.points].swapaxes(0, 1)
        return (values[self.slot] if values.ndim == 4 else values)[:, self.points]

    def _play(self) -> np.ndarray:
        if self.antennas is None:
            return self._select("rss_dbm")
        paths = np.stack([self._select(name) for name in ("path_gain", "aod_az", "aod_el")], axis=2)
        paths[:, :, 1] -= self.antennas.orientation_deg[:, None, None]
        paths = np.ascontiguousarray(paths.reshape(-1, *paths.shape[2:]))
        has_power = paths[:, 0] > 0
        num_paths = (has_power * np.arange(1, paths.shape[2] + 1)).max(axis=1)
        gain = beam_gains(self.antennas.codebook, paths, num_paths, np.arange(len(paths)))
        with np.errstate(divide="ignore"):
            return (self.antennas.tx_power_dbm + 10 * np.log10(gain)).reshape(self.shape)
