"""A recorded channel in memory."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mmw_gym.core.problem import check_rss_dbm
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.io.tables.labels import AXES, MAX_LABEL_LENGTH
from mmw_gym.support.checks import (
    check_all,
    check_choice,
    check_float,
    check_real_array,
    check_size,
)
from mmw_gym.support.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Either RSS or departure paths from APs to a set of points, with an optional time axis.

    Its arrays are read-only; `dataclasses.replace` makes a changed trace.

    Attributes:
        rss_dbm: `[(slot,) AP, point, beam]`; `-inf` is no signal.
        path_gain: `[(slot,) AP, point, path]`, linear, between isotropic antennas; 0 is no path.
        aod_az, aod_el: Departure angles of those paths in degrees: azimuth from +x toward +y,
            elevation up from the horizon.
        ap_pos, ue_pos: `[AP, 3]` and `[(slot,) point, 3]` in m.
        carrier_hz: The carrier, if known.
        slot_labels, ap_labels, ue_labels, beam_labels: What the source calls each slot, AP, point
            and beam. They change no result.
        slot_s: The length of a slot, if known. An env then takes it, and fits its episodes into
            the trace.
        building_height_m, map_origin_m: A map for rendering: heights `[y, x]` on a grid of 1 m,
            and the `(x, y)` of its first cell.
        ue_slots: `[point]`, if each point is a drive with a clock of its own: how many slots it
            lasts. What follows them is padding, which is never played.
    """

    rss_dbm: np.ndarray | None = None
    path_gain: np.ndarray | None = None
    aod_az: np.ndarray | None = None
    aod_el: np.ndarray | None = None
    ap_pos: np.ndarray | None = None
    ue_pos: np.ndarray | None = None
    carrier_hz: float | None = None
    slot_labels: Sequence[str] | None = None
    ap_labels: Sequence[str] | None = None
    ue_labels: Sequence[str] | None = None
    beam_labels: Sequence[str] | None = None
    slot_s: float | None = None
    building_height_m: np.ndarray | None = None
    map_origin_m: np.ndarray | None = None
    ue_slots: np.ndarray | None = None

    def __post_init__(self) -> None:
        if (self.rss_dbm is None) == (self.path_gain is None):
            raise InputError("a trace holds either rss_dbm, or path_gain with aod_az and aod_el")
        name = "rss_dbm" if self.path_gain is None else "path_gain"
        values = check_real_array(name, getattr(self, name))
        if values.ndim not in (3, 4) or values.size == 0:
            axis = "beam" if self.path_gain is None else "path"
            raise InputError(
                f"{name} must have shape [AP, UE, {axis}] or [slot, AP, UE, {axis}] "
                f"with no empty axis, got {values.shape}"
            )
        num_slots = len(values) if values.ndim == 4 else 1
        num_aps, num_points, depth = values.shape[-3:]
        check_size(num_aps, num_points, depth, num_slots)
        self._store(name, values.shape)
        if self.rss_dbm is not None:
            check_rss_dbm(self.rss_dbm)
        else:
            gain = self._store("path_gain", values.shape)
            rule = "a path gain is linear (not dB), from 0 to 1"
            check_all("path_gain", gain, (gain >= 0) & (gain <= 1), rule)
            azimuth, elevation = (self._store(key, values.shape) for key in ("aod_az", "aod_el"))
            check_all("aod_az", azimuth, np.abs(azimuth) <= 360, "azimuth is -360 to 360 degrees")
            rule = "elevation is -90 to 90 degrees from the horizon, not from the zenith"
            check_all("aod_el", elevation, np.abs(elevation) <= 90, rule)
        for key, shapes in (
            ("ap_pos", [(num_aps, 3)]),
            ("ue_pos", [(num_points, 3), (num_slots, num_points, 3)]),
        ):
            if getattr(self, key) is not None:
                positions = self._store(key, *shapes)
                check_all(key, positions, np.isfinite(positions), "a position must be finite")
        if self.carrier_hz is not None:
            carrier_hz = check_float("carrier_hz", self.carrier_hz, 1e8, 1e13)
            object.__setattr__(self, "carrier_hz", carrier_hz)
        if self.slot_s is not None:
            slot_s = check_float("slot_s", self.slot_s, high=3600, positive=True)
            object.__setattr__(self, "slot_s", slot_s)
        if self.building_height_m is not None or self.map_origin_m is not None:
            self._store_map()
        if self.ue_slots is not None:
            self._store_lengths(num_slots, num_points)
        if self.path_gain is not None and self.beam_labels is not None:
            raise InputError("a trace of paths has no beams, so it takes no beam_labels")
        for axis, count in zip(AXES, self.shape, strict=True):
            if (labels := getattr(self, name := f"{axis}_labels")) is not None:
                object.__setattr__(self, name, _check_labels(name, labels, count))

    def _store_lengths(self, num_slots: int, num_points: int) -> None:
        lengths = check_real_array("ue_slots", self.ue_slots)
        if lengths.shape != (num_points,) or num_slots == 1:
            raise InputError(f"ue_slots needs a time axis, and the shape {(num_points,)}")
        is_valid = (lengths >= 1) & (lengths <= num_slots) & (lengths == lengths.round())
        check_all("ue_slots", lengths, is_valid, f"a drive lasts 1 to {num_slots} whole slots")
        object.__setattr__(self, "ue_slots", lengths := lengths.astype(np.int64))
        lengths.flags.writeable = False

    def _store_map(self) -> None:
        heights_m, origin_m = self.building_height_m, self.map_origin_m
        shape = () if heights_m is None else check_real_array("building_height_m", heights_m).shape
        if len(shape) != 2 or 0 in shape or origin_m is None:
            raise InputError("a map needs both building_height_m [y, x] and map_origin_m (x, y)")
        for name, own_shape in (("building_height_m", shape), ("map_origin_m", (2,))):
            values = self._store(name, own_shape)
            check_all(name, values, np.isfinite(values), "it must be finite")

    def _store(self, name: str, *shapes: tuple[int, ...]) -> np.ndarray:
        if getattr(self, name) is None:
            raise InputError(f"a trace of paths needs {name}")
        with np.errstate(over="ignore", invalid="ignore"):  # the range checks name such values
            array = check_real_array(name, getattr(self, name)).astype(np.float32, copy=False)
        if array.shape not in shapes:
            raise InputError(f"{name} must have shape {shapes[0]}, got {array.shape}")
        array = array.view()
        array.flags.writeable = False  # envs share a loaded trace
        object.__setattr__(self, name, array)
        return array

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Numbers of slots (1 without a time axis), APs, points, and beams or paths."""
        values: Any = self.rss_dbm if self.path_gain is None else self.path_gain
        return (1,) * (4 - values.ndim) + values.shape

    @property
    def episode_slots(self) -> int:
        """The slots that three quarters of its drives last, or else all its slots."""
        if self.ue_slots is None:
            return self.shape[0]
        return int(np.sort(self.ue_slots)[len(self.ue_slots) // 4])

    def is_reached(self) -> np.ndarray:
        """Bool `[point]`: which ever get a signal from some AP."""
        values: Any = self.rss_dbm if self.path_gain is None else self.path_gain
        none = RSS_FLOOR_DBM if self.path_gain is None else 0
        return values.reshape(-1, *self.shape[2:]).max(axis=0).max(axis=1) > none

    def labels(self, axis: str) -> Sequence[str]:
        """The names along "slot", "ap", "ue" or "beam": the source's own, or "0", "1", ..."""
        axis = check_choice("axis", axis, AXES)
        count = self.shape[AXES.index(axis)]
        return getattr(self, f"{axis}_labels") or tuple(map(str, range(count)))

    def contents(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def checksum(self) -> str:
        """SHA-256 of what the RSS depends on, whichever file it came from."""
        digest = hashlib.sha256(repr(self.shape).encode())
        for values in (self.rss_dbm, self.path_gain, self.aod_az, self.aod_el, self.ue_slots):
            if values is not None:
                digest.update(np.ascontiguousarray(values, "<f4").data)
        return digest.hexdigest()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self  # never changed, and it may be large

    def __repr__(self) -> str:
        slots, aps, points, depth = self.shape
        axis = "beams" if self.path_gain is None else "paths"
        return f"Trace({slots} slots, {aps} APs, {points} points, {depth} {axis})"


def _check_labels(name: str, labels: Any, count: int) -> tuple[str, ...]:
    array = np.asarray(labels, dtype=object)
    if array.shape != (count,):
        raise InputError(f"{name} must be a list of {count} names, got shape {array.shape}")
    texts = tuple(
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in array
    )
    if max(map(len, texts)) > MAX_LABEL_LENGTH:
        raise InputError(f"{name} has a name of more than {MAX_LABEL_LENGTH} characters")
    if len(set(texts)) < count:
        raise InputError(f"{name} has {Counter(texts).most_common(1)[0][0]!r} more than once")
    return texts
