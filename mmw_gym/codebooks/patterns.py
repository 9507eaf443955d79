"""Measured antenna patterns as a codebook: units settled, gaps filled, on one grid, in dBi."""

from pathlib import Path

import numpy as np

from mmw_gym.codebooks.measured import MAX_GAIN_DBI, MeasuredPatterns
from mmw_gym.codebooks.pattern_tables import Samples, read_samples
from mmw_gym.core.geometry import wrap_deg
from mmw_gym.io.messages import errors_in
from mmw_gym.io.tables.text import TextOptions
from mmw_gym.support.checks import check_choice, check_float
from mmw_gym.support.errors import InputError

MAX_GRID_VALUES = 20_000_000

_DEEPEST_NULL_DB = 200.0
_ELEVATION_FLOOR_DB = 30.0
_ANGLE_DECIMALS = 3
_WIDEST_BRIDGE_STEPS = 3.5


def read_patterns(
    path: Path,
    peak_dbi: float | None = None,
    elevation_width_deg: float | None = None,
    unit: str | None = None,
    angle_unit: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    downtilt_deg: float = 0.0,
) -> MeasuredPatterns:
    """Read a table of patterns, or a folder of them; docs/reading-rules.md has the options."""
    with errors_in(f"cannot read the patterns {path}: "):
        # An env is built many times and in many processes, so it reads without remarks.
        samples = read_samples(path, column, TextOptions(encoding=encoding, report=lambda _: None))
        gain_db, is_absolute = _gain_db(samples, unit)
        azimuth_deg, elevation_deg = _angles_deg(samples, angle_unit)
        table, azimuths, elevations = _tabulate(samples, gain_db, azimuth_deg, elevation_deg)
        if elevation_width_deg is not None:
            table, elevations = _add_elevation_lobe(table, elevations, elevation_width_deg)
        if peak_dbi is not None:
            table += check_float("peak_dbi", peak_dbi, -100, MAX_GAIN_DBI) - table.max()
        elif not is_absolute:
            table -= table.max()
            table -= 10 * np.log10(_mean_gain(table, azimuths, elevations))
        return MeasuredPatterns(table, azimuths, elevations, downtilt_deg)


def _one_unit(samples: Samples, quantity: str, option: str) -> str | None:
    stated = samples.units[quantity]
    if len(stated) > 1:
        units = " and ".join(sorted(stated))
        raise InputError(f"the {quantity} is given in {units}; if that is wrong, add :{option}=")
    return next(iter(stated), None)


def _refuse(samples: Samples, is_bad: np.ndarray, values: np.ndarray, problem: str) -> None:
    if is_bad.any():
        index = int(is_bad.argmax())
        raise InputError(f"{samples.place(index)}: {values[index]:g} {problem}")


def _gain_db(samples: Samples, unit: str | None) -> tuple[np.ndarray, bool]:
    """The gains in dB, and whether they are relative to an isotropic antenna."""
    gain = samples.gain
    if unit is None:
        unit = _one_unit(samples, "gain", "unit")
    if unit is None and gain.min() >= 0:
        raise InputError(
            "its gains are all 0 or more and have no unit; add :unit=dbi, :unit=db for relative "
            "levels, or :unit=linear for relative power"
        )
    unit = check_choice("unit", unit or "db", ["dbi", "db", "linear"])
    if unit == "linear":
        _refuse(samples, gain < 0, gain, "cannot be a linear power; for dB add :unit=db")
        gain = 10 * np.log10(np.maximum(gain, np.finfo(float).tiny))
    _refuse(samples, gain > _DEEPEST_NULL_DB, samples.gain, "is too high for a gain")
    if not (gain > -_DEEPEST_NULL_DB).any():
        raise InputError("no beam has any gain")
    return np.maximum(gain, gain.max() - _DEEPEST_NULL_DB), unit == "dbi"


def _angles_deg(samples: Samples, unit: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth, not yet wrapped, and elevation."""
    azimuth_unit = unit or _one_unit(samples, "azimuth", "angle_unit")
    if azimuth_unit is None and np.abs(samples.angles["azimuth"]).max() < 6.3:
        raise InputError("its angles may be radians; add :angle_unit=rad or :angle_unit=deg")
    degrees = {}
    for name, values in samples.angles.items():
        own = unit or _one_unit(samples, name, "angle_unit") or azimuth_unit or "deg"
        is_degrees = check_choice("angle_unit", own, ["deg", "rad"]) == "deg"
        scale = 1.0 if is_degrees else 180 / np.pi
        low, high = {"azimuth": (-360, 360), "elevation": (-90, 90), "zenith": (0, 180)}[name]
        is_outside = (values < (low - 0.5) / scale) | (values > (high + 0.5) / scale)
        _refuse(samples, is_outside, values, f"{own} is no {name}, which is {low} to {high} deg")
        degrees[name] = np.clip(values * scale, low, high).round(_ANGLE_DECIMALS)
    level = np.zeros_like(degrees["azimuth"])
    upward = 90 - degrees["zenith"] if "zenith" in degrees else degrees.get("elevation", level)
    return degrees["azimuth"], upward


def _tabulate(
    samples: Samples, gain_db: np.ndarray, azimuth_deg: np.ndarray, elevation_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gains `[elevation, azimuth, beam]` at every angle that any beam has, and those angles."""
    order = np.lexsort((azimuth_deg, elevation_deg, samples.beam))
    same_cut = (np.diff(samples.beam[order]) == 0) & (np.diff(elevation_deg[order]) == 0)
    clashes = same_cut & (np.diff(azimuth_deg[order]) == 0) & (np.diff(gain_db[order]) != 0)
    if clashes.any():
        first, second = (samples.place(index) for index in order[clashes.argmax() :][:2])
        raise InputError(f"{first} and {second} give different gains for one beam and angle")

    azimuths, elevations = np.unique(_wrapped(azimuth_deg)), np.unique(elevation_deg)
    cuts: list[dict[float, tuple[np.ndarray, np.ndarray]]]
    cuts = [{} for _ in range(samples.beam.max() + 1)]
    _check_grid_size(len(elevations), len(azimuths), len(cuts))
    for cut in np.split(order, np.flatnonzero(~same_cut) + 1):
        cuts[samples.beam[cut[0]]][elevation_deg[cut[0]]] = _close(azimuth_deg[cut], gain_db[cut])
    azimuths = np.unique(np.concatenate([cut[0] for beam in cuts for cut in beam.values()]))
    _check_grid_size(len(elevations), len(azimuths), len(cuts))
    table = np.empty((len(elevations), len(azimuths), len(cuts)))
    for beam, own in enumerate(cuts):
        rows = np.array([np.interp(azimuths, *cut, period=360) for cut in own.values()])
        if len(own) < len(elevations):
            rows = np.transpose([np.interp(elevations, list(own), column) for column in rows.T])
        table[:, :, beam] = rows
    return table, azimuths, elevations


def _check_grid_size(num_elevations: int, num_azimuths: int, num_beams: int) -> None:
    if num_elevations * num_azimuths * num_beams > MAX_GRID_VALUES:
        raise InputError(
            f"{num_elevations:,} elevations x {num_azimuths:,} azimuths x {num_beams:,} beams is "
            f"past the size limit of {MAX_GRID_VALUES:,} gains; round the angles to one grid"
        )


def _wrapped(azimuth_deg: np.ndarray) -> np.ndarray:
    return wrap_deg(azimuth_deg).round(_ANGLE_DECIMALS)


def _close(azimuth_deg: np.ndarray, gain_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One cut as a full turn. Where the sweep did not reach, it has its own weakest gain."""
    angles, which = np.unique(_wrapped(azimuth_deg), return_inverse=True)
    gains = np.bincount(which, gain_db) / np.bincount(which)  # -180 and 180 are one direction
    steps = np.diff(angles, append=angles[0] + 360)
    widest, usual = int(steps.argmax()), np.median(steps)
    if steps[widest] <= _WIDEST_BRIDGE_STEPS * usual:
        return angles, gains
    edges = _wrapped(angles[widest] + np.array([usual, steps[widest] - usual]))
    return np.append(angles, edges), np.append(gains, [gains.min()] * 2)


def _add_elevation_lobe(
    table: np.ndarray, elevations: np.ndarray, width_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give a single cut a Gaussian lobe in elevation."""
    if len(elevations) > 1:
        raise InputError("elevation_width_deg has no effect on measured elevations; leave it out")
    offsets = np.linspace(-1, 1, 65) * np.sqrt(_ELEVATION_FLOOR_DB / 12)
    angles = elevations[0] + offsets * check_float("elevation_width_deg", width_deg, 1, 360)
    grid = np.unique(np.clip(angles, -90, 90))
    _check_grid_size(len(grid), *table.shape[1:])
    fall_db = 12 * ((grid - elevations[0]) / width_deg) ** 2
    return table - fall_db[:, None, None], grid


def _mean_gain(table: np.ndarray, azimuths: np.ndarray, elevations: np.ndarray) -> float:
    """Over all beams and the whole sphere; it is 1 for an antenna without loss."""
    patterns, turn_deg = MeasuredPatterns(table, azimuths, elevations), np.arange(-180, 180, 0.25)
    ring_db = [10 * np.log10(patterns.gain(turn_deg, angle).mean()) for angle in elevations]
    equal_areas_deg = np.degrees(np.arcsin(np.arange(-0.9995, 1, 0.001)))
    return float(np.mean(10 ** (np.interp(equal_areas_deg, elevations, ring_db) / 10)))
