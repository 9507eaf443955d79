"""A DeepMIMO v4 scenario folder, read without its package."""

import re
from pathlib import Path

import numpy as np

from mmw_gym.importers.formats.devices import choose_aps, choose_ues
from mmw_gym.importers.formats.paths import check_part_size, linear, path_fields
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.io.arrays.array_files import open_arrays
from mmw_gym.io.messages import errors_in, preview
from mmw_gym.io.tables.json_files import read_objects
from mmw_gym.support.checks import check_float
from mmw_gym.support.errors import InputError

_POWER_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(npz|npy|mat)")
_MEMBER = re.compile(r"params\.json|\w+_t\d+_tx\d+_r\d+\.(npz|npy|mat)")
_PER_PATH = ("power", "aod_az", "aod_el")


def matches(source: Path) -> bool:
    folder = source.parent if _MEMBER.fullmatch(source.name) else source
    return folder.is_dir() and any(_POWER_FILE.fullmatch(path.name) for path in folder.iterdir())


def read(source: Path, options: Options) -> Reading:
    """Every transmitter is an AP. The points of every set that only receives are the UEs."""
    folder = source if source.is_dir() else source.parent
    files = {
        ((int(match[1]), int(match[2])), int(match[3])): path
        for path in sorted(folder.iterdir())
        if (match := _POWER_FILE.fullmatch(path.name))
    }
    aps, ap_labels, ue_sets = choose_aps(files, options)
    for ap, rx_set in ((ap, rx_set) for ap in aps for rx_set in ue_sets):
        if (ap, rx_set) not in files:
            raise InputError(f"power_t{ap[0]:03}_tx{ap[1]:03}_r{rx_set:03} is missing; see --aps")

    positions = [_load(files[aps[0], rx_set], "rx_pos", width=3) for rx_set in ue_sets]
    points = [(s, n) for s, pos in zip(ue_sets, positions, strict=True) for n in range(len(pos))]
    ues, ue_labels = choose_ues(points, options)
    links = []
    for ap in aps:
        sets = [
            _load_paths(files[ap, rx_set], len(pos))
            for rx_set, pos in zip(ue_sets, positions, strict=True)
        ]
        check_part_size(len(aps), len(ues), max(paths.shape[2] for paths in sets))
        links.append(np.concatenate(_padded(sets), axis=1)[:, ues])
    power_db, azimuth_deg, zenith_deg = np.stack(_padded(links), axis=1)

    options.report(f"Source: DeepMIMO scenario; UEs from receiver set {preview(ue_sets)}")
    carrier_hz, tracer = _read_params(folder / "params.json", options)
    if re.search("(?i)aerial|aodt", tracer):  # DeepMIMO's converter for NVIDIA's twin differs
        zenith_deg = 90 - zenith_deg
        options.report("Unit: path gain in dB; elevations from the horizon, as AODT gives them")
    else:
        options.report("Unit: path gain in dB; zenith angles turned into elevations")
    return Reading.of(
        **path_fields(linear(power_db), azimuth_deg, zenith_deg),
        ap_pos=np.concatenate([_load(files[ap, ue_sets[0]], "tx_pos", 3) for ap in aps]),
        ue_pos=np.concatenate(positions)[ues],
        carrier_hz=carrier_hz,
        ap_labels=ap_labels,
        ue_labels=ue_labels,
    )


def _load(power_file: Path, quantity: str, width: int | None = None) -> np.ndarray:
    """The matrix that stands beside `power_file`."""
    path = power_file.with_name(power_file.name.replace("power", quantity, 1))
    if not path.is_file():
        raise InputError(f"{path.name} is missing")
    with errors_in(f"{path.name}: "):
        file = open_arrays(path)
        name = path.stem if path.suffix == ".npy" else quantity
        if name not in file.shapes:
            raise InputError(f"it has no real array called {quantity}")
        matrix = np.atleast_2d(file.read([name])[name])
        if matrix.ndim != 2 or len(matrix) == 0 or width not in (None, matrix.shape[1]):
            wanted = f"[point, {width or 'path'}], for one antenna at each end"
            raise InputError(f"it has shape {list(matrix.shape)}; expected {wanted}")
    with np.errstate(over="ignore", invalid="ignore"):
        return matrix.astype(np.float32)


def _load_paths(power_file: Path, num_points: int) -> np.ndarray:
    """`[(power, azimuth, zenith), point, path]`."""
    matrices = [_load(power_file, quantity) for quantity in _PER_PATH]
    if {matrix.shape for matrix in matrices} != {(num_points, matrices[0].shape[1])}:
        shapes = ", ".join(f"{q} {list(m.shape)}" for q, m in zip(_PER_PATH, matrices, strict=True))
        raise InputError(f"{power_file.name}: {shapes} do not all fit {num_points} points")
    return np.stack(matrices)


def _padded(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Files may differ in their number of paths."""
    depth = max(1, *(array.shape[2] for array in arrays))
    return [
        np.pad(array, [(0, 0), (0, 0), (0, depth - array.shape[2])], constant_values=np.nan)
        for array in arrays
    ]


def _read_params(path: Path, options: Options) -> tuple[float | None, str]:
    """The carrier in Hz and the ray tracer's name, as far as they are given."""
    with errors_in(f"{path.name}: "):
        for _, params in read_objects(path, options) if path.is_file() else ():
            if isinstance(tracing := params.get("rt_params"), dict):
                if (carrier_hz := tracing.get("frequency")) is not None:
                    carrier_hz = check_float("rt_params.frequency", carrier_hz, 1e8, 1e13)
                return carrier_hz, str(tracing.get("raytracer_name"))
    return None, ""
