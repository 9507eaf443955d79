"""What the readers of ray tracers share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmw_gym.codebooks.tilt import panel_direction
from mmw_gym.core.geometry import wrap_deg
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import is_too_sparse
from mmw_gym.support.checks import check_all, check_size
from mmw_gym.support.errors import InputError


class Rays(NamedTuple):
    """The paths of some links, one link after another.

    Attributes:
        counts: `[link]`, how many paths each has.
        values: `[(gain_db, azimuth_deg, zenith_deg), path]`.
    """

    counts: np.ndarray
    values: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Rays"]) -> "Rays":
        counts, values = zip(*parts, strict=True)
        return cls(np.concatenate(counts), np.concatenate(values, axis=1))

    def keep(self, links: Sequence[int]) -> "Rays":
        """Only these links, given in rising order."""
        is_kept = np.isin(np.arange(len(self.counts)), links)
        return Rays(self.counts[is_kept], self.values[:, np.repeat(is_kept, self.counts)])

    def to_fields(self, num_aps: int, num_ues: int, num_slots: int = 1) -> dict[str, Any]:
        """`path_fields`, for links in the order `[AP, UE, slot]`."""
        depth = max(1, self.counts.max())
        check_part_size(num_aps, num_ues, depth, num_slots)
        if is_too_sparse((len(self.counts), depth), len(self.counts) + self.counts.sum()):
            raise InputError(f"one link has {depth:,} paths, past the size limit for so few in all")
        padded = np.full((3, len(self.counts), depth), np.nan, np.float32)
        with np.errstate(over="ignore"):
            padded[:, np.arange(depth) < self.counts[:, None]] = self.values
        by_slot = np.moveaxis(padded.reshape(3, num_aps, num_ues, num_slots, depth), 3, 1)
        gain_db, azimuth_deg, zenith_deg = by_slot if num_slots > 1 else by_slot[:, 0]
        return path_fields(linear(gain_db), azimuth_deg, zenith_deg)


def path_fields(
    gain: np.ndarray, azimuth_deg: np.ndarray, zenith_deg: np.ndarray
) -> dict[str, Any]:
    """A trace's paths from linear gains and departure angles, each `[..., AP, UE, path]`.

    A gain of 0 or NaN is padding.
    """
    is_path = gain > 0
    rule = "a path's gain is at most 0 dB; is the transmit power included?"
    check_all("linear path gain", gain, ~(gain > 1), rule)
    rule = "it runs from 0 (straight up) to 180 degrees"
    check_all("zenith angle", zenith_deg, ~is_path | (np.abs(zenith_deg - 90) <= 90.001), rule)
    check_all("azimuth", azimuth_deg, ~is_path | np.isfinite(azimuth_deg), "a path needs one")
    return {
        "path_gain": np.where(is_path, gain, 0),
        "aod_az": wrap_deg(np.where(is_path, azimuth_deg, 0)),
        "aod_el": np.where(is_path, np.clip(90 - zenith_deg, -90, 90), 0),
    }


def still_positions(ap_pos: np.ndarray, ue_pos: np.ndarray) -> dict[str, Any]:
    """A trace's positions from `[slot, device, xyz]`. It has no place for APs that move."""
    if (ap_pos != ap_pos[0]).any():
        return {}
    return {"ap_pos": ap_pos[0], "ue_pos": ue_pos if len(ue_pos) > 1 else ue_pos[0]}


def check_part_size(num_aps: int, num_ues: int, depth: int, num_slots: int = 1) -> None:
    try:
        check_size(num_aps, num_ues, depth, num_slots)
    except InputError as error:
        raise InputError(f"{error}; choose part of it with --aps and --ues") from None


def traced_power_dbm(stated_dbm: float | None, place: str, options: Options) -> float:
    """The transmit power that a source's paths include, which `place` may have stated."""
    power_dbm, origin = options.traced_power_dbm, "from --traced-power-dbm"
    if power_dbm is None:
        power_dbm, origin = stated_dbm, f"as {place} says"
    if power_dbm is None:
        options.report(
            f"Guess: the paths were traced at 0 dBm, as there is no {place} that says; "
            "--traced-power-dbm gives the real power"
        )
        return 0.0
    options.report(f"Unit: dBm, less a transmit power of {power_dbm:g} dBm ({origin})")
    return power_dbm


def unit_vectors(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Directions as `[..., xyz]`."""
    return np.stack(panel_direction(azimuth_deg, elevation_deg, downtilt_deg=0), axis=-1)


def linear(gain_db: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return 10 ** (gain_db.astype(np.float64) / 10)
