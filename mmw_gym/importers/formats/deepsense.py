"""DeepSense 6G's sweeps along drives, as NPY files: powers, drive numbers and positions."""

import re
from pathlib import Path

import numpy as np

from mmw_gym.core.radio import Radio
from mmw_gym.importers.corrections import estimate_floor_dbm, subtract_floor
from mmw_gym.importers.drives import east_north_m
from mmw_gym.importers.formats.rss_arrays import name_drives, side_by_side
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.io.arrays.numpy_files import read_numpy_file
from mmw_gym.io.messages import Omission, counted, errors_in, preview
from mmw_gym.support.checks import check_all, check_real_array
from mmw_gym.support.errors import InputError

_POWER_FILE = re.compile(r"scenario(\d{1,9})_unit1_pwr_60ghz(_\d+-\d+)\.npy", re.IGNORECASE)


def matches(source: Path) -> list[tuple[int, Path, str]]:
    """Each scenario's number, its file of powers, and how the names of its files end."""
    found = ((_POWER_FILE.fullmatch(path.name), path) for path in source.glob("*.npy"))
    return sorted((int(match[1]), path, match[2]) for match, path in found if match)


def read(source: Path, options: Options) -> Reading:
    """All scenarios share the one AP, and drive 12 of scenario 3 is the UE `s3_12`."""
    scenarios = matches(source)
    if len({number for number, _, _ in scenarios}) < len(scenarios):
        raise InputError("a scenario has several files of powers; keep one")
    sweeps: list[np.ndarray] = []
    drives, positions, floors = [], [], []
    for number, path, ending in scenarios:
        power = _load(path, None)
        with errors_in(f"{path.name}: "):
            if (
                power.ndim != 2
                or not (power > 0).any()
                or (sweeps and power.shape[1] != len(sweeps[0][0]))
            ):
                raise InputError(f"expected powers [sweep, beam], got shape {list(power.shape)}")
            check_all("power", power, ~(power < 0) & ~np.isinf(power), "a power is linear")
        with np.errstate(divide="ignore"):
            power_db = 10 * np.log10(np.nan_to_num(power))
        floors.append(floor_db := estimate_floor_dbm(power_db))
        sweeps.append(subtract_floor(power_db, floor_db) - floor_db)
        index, ap, car = (
            path.with_name(f"scenario{number}_{name}{ending}.npy")
            for name in ("seq_index", "unit1_loc", "unit2_loc")
        )
        drives += [f"s{number}_{name}" for name in name_drives(_load(index, len(power)))]
        positions.append(np.full((len(power), 2), np.nan))
        if ap.is_file() and car.is_file():
            positions[-1] = east_north_m(*(_load(each, len(power), 2) for each in (car, ap)))

    noise_dbm = Radio.noise_dbm + (options.offset_db or 0.0)
    numbers = preview((number for number, _, _ in scenarios), 12)
    options.report(f"Source: DeepSense 6G, {counted(len(scenarios), 'scenario')} ({numbers})")
    options.report(
        f"Unit: uncalibrated. Each scenario's noise floor ({preview(f'{f:.1f}' for f in floors)} "
        f"dB) is subtracted, and set at {noise_dbm:g} dBm; --offset-db moves it"
    )
    rss_dbm = np.concatenate(sweeps)[:, None] + noise_dbm
    if dead := np.count_nonzero(rss_dbm.max(axis=2) == -np.inf):
        options.report(Omission(f"Absent: {counted(dead, 'sweep')}, taken as no signal"))
    fields = side_by_side(rss_dbm, drives, np.concatenate(positions), options)
    return Reading.of(
        **fields, carrier_hz=60e9, ap_pos=None if fields["ue_pos"] is None else np.zeros((1, 3))
    )


def _load(path: Path, num_sweeps: int | None, *rest: int) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"{path.name} is missing")
    with errors_in(f"{path.name}: "):
        array = check_real_array("it", read_numpy_file(path, ["array"], "array").get("array"))
        if num_sweeps is not None and array.shape != (num_sweeps, *rest):
            raise InputError(f"it has shape {list(array.shape)}, not {[num_sweeps, *rest]}")
        return array.astype(float)
