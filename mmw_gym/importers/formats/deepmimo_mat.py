"""DeepMIMO scenarios of versions 2 and 3, which are MATLAB files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.importers.formats.paths import Rays, check_part_size, traced_power_dbm
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.io.arrays.array_files import ArrayFile, open_arrays
from mmw_gym.io.arrays.child import ChildFile
from mmw_gym.io.messages import errors_in, preview
from mmw_gym.io.tables.labels import Selection, select
from mmw_gym.support.checks import MAX_LINKS, check_float
from mmw_gym.support.errors import InputError

_V3_FILE = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")
_V2_FILE = re.compile(r"(.*)\.(\d+)\.DoD\.mat")
_MEMBER = re.compile(r"BS\d+_(UE_.*|BS)\.mat|(.*\.)?(params|Do[AD]|CIR|LoS|PL|(TX_)?Loc)\.mat")
_V3_ROWS = [2, 5, 6]  # of phase, delay, dBm, azimuth and zenith of arrival and of departure, ...
_MAX_USERS = 2 * MAX_LINKS
_MOST_USERS_PER_BYTE = 30  # empty cells compress no further


def _find(source: Path, pattern: re.Pattern[str]) -> dict[Path, re.Match[str]]:
    folder = source.parent if _MEMBER.fullmatch(source.name) else source
    return {
        p: match for p in sorted(folder.glob("[!.]*.mat")) if (match := pattern.fullmatch(p.name))
    }


def matches_v3(source: Path) -> bool:
    return bool(_find(source, _V3_FILE))


def matches_v2(source: Path) -> bool:
    return bool(_find(source, _V2_FILE))


def read_v3(source: Path, options: Options) -> Reading:
    """`BS3_UE_0-1024.mat` has the paths from base station 3 to the users 0 to 1023."""
    files = {tuple(map(int, m.groups())): path for path, m in _find(source, _V3_FILE).items()}
    folder = next(iter(files.values())).parent
    aps = _choose(sorted({ap for ap, _, _ in files}), options.aps, "--aps")
    spans = sorted({(start, end) for ap, start, end in files if ap in aps})
    _check_spans(spans, max(path.stat().st_size for path in files.values()))
    ues = np.array(_choose([u for span in spans for u in range(*span)], options.ues, "--ues"))
    links, ap_pos, ue_pos = [], {}, {}
    for ap in aps:
        for start, end in spans:
            if not len(rows := ues[(ues >= start) & (ues < end)] - start):
                continue
            if (ap, start, end) not in files:
                raise InputError(f"BS{ap}_UE_{start}-{end}.mat is missing; see --aps")
            path = files[ap, start, end]
            with errors_in(f"{path.name}: "):
                file = open_arrays(path)
                links.append(_read_cells(file, end - start).keep(rows))
                ue_pos[start] = _positions(file, "rx_locs", rows)
                if "tx_loc" in file.shapes:
                    ap_pos[ap] = _positions(file, "tx_loc", [0])[0]
            check_part_size(len(aps), len(ues), links[-1].counts.max())
        if ap not in ap_pos and (path := folder / f"BS{ap}_BS.mat").is_file():
            with errors_in(f"{path.name}: "):
                ap_pos[ap] = _positions(open_arrays(path), "rx_locs", [ap - 1])[0]
    options.report("Source: DeepMIMO v3 scenario")
    known = list(ap_pos.values()) if len(ap_pos) == len(aps) else None
    places = {"ap_pos": known, "ue_pos": np.concatenate(list(ue_pos.values()))}
    return _finish(links, aps, ues.tolist(), folder / "params.mat", options, **places)


def read_v2(source: Path, options: Options) -> Reading:
    """`NAME.3.DoD.mat` has the paths from base station 3 to all users, who count from 1."""
    found = _find(source, _V2_FILE)
    if len(names := {match[1] for match in found.values()}) > 1:
        raise InputError(f"it holds several scenarios ({preview(sorted(names))}); keep one")
    files = {int(match[2]): path for path, match in found.items()}
    aps = _choose(sorted(files), options.aps, "--aps")
    stem, links, num_users = files[aps[0]].with_name(names.pop()), [], 0
    for ap in aps:
        with errors_in(f"{files[ap].name}: "):
            file = open_arrays(files[ap])
            rays = _unpack(_read_only_array(file).ravel().astype(np.float64))
            if not num_users:
                num_users = len(rays.counts)
                ues = _choose(list(range(1, num_users + 1)), options.ues, "--ues")
            elif len(rays.counts) != num_users:
                raise InputError(f"it has {len(rays.counts):,} users, and the others {num_users:,}")
        links.append(rays.keep(np.array(ues) - 1))
        check_part_size(len(aps), len(ues), links[-1].counts.max())
    places = {}
    for key, name, numbers in (("ap_pos", "TX_Loc", aps), ("ue_pos", "Loc", ues)):
        if (path := Path(f"{stem}.{name}.mat")).is_file():
            with errors_in(f"{path.name}: "):
                places[key] = _rows(_read_only_array(open_arrays(path)), np.array(numbers) - 1, 1)
    options.report("Source: DeepMIMO v2 scenario")
    return _finish(links, aps, ues, Path(f"{stem}.params.mat"), options, **places)


def _choose(numbers: list[int], wanted: Selection | None, flag: str) -> list[int]:
    return [numbers[index] for index in select(list(map(str, numbers)), wanted, flag)]


def _check_spans(spans: list[tuple[int, int]], largest_bytes: int) -> None:
    """The users that the files' names claim."""
    edges = [edge for span in spans for edge in span]
    counts = [end - start for start, end in spans]
    if edges != sorted(edges) or min(counts) < 1:
        raise InputError("the ranges of users in its files' names are empty or overlap")
    if max(counts) > _MOST_USERS_PER_BYTE * largest_bytes or sum(counts) > _MAX_USERS:
        raise InputError(f"its files' names claim {sum(counts):,} users, past the size limit")


def _read_cells(file: ArrayFile, num_users: int) -> Rays:
    """Of a scenario with two polarisations, DeepMIMO too reads the vertical one by default."""
    name = "channels_VV" if "channels_VV" in file.skipped else "channels"
    if not isinstance(file, ChildFile):
        raise InputError("it is not a MATLAB file")
    counts, matrix = file.read_cells(name)
    if len(counts) != num_users or (matrix.size and len(matrix) < 8):
        raise InputError(f"{name} must have {num_users:,} cells, of 8 or more numbers a path")
    return Rays(counts, matrix[_V3_ROWS] if matrix.size else np.zeros((3, 0)))


def _unpack(flat: np.ndarray) -> Rays:
    """The user count; for each user an id and a path count; then (no., azimuth, zenith, dBm)."""
    counts: list[int] = []
    is_path, at = np.ones(len(flat), bool), 1
    is_path[:1] = False
    while at + 2 <= len(flat) and len(counts) < min(_MAX_USERS, flat[0]):
        if not 0 <= flat[at + 1] <= len(flat) or flat[at + 1] % 1:
            break
        counts.append(int(flat[at + 1]))
        is_path[at : at + 2] = False
        at += 2 + 4 * counts[-1]
    if at != len(flat) or not counts or len(counts) != flat[0]:
        raise InputError("its counts of users and paths do not fit its length")
    return Rays(np.array(counts), flat[is_path].reshape(-1, 4).T[[3, 1, 2]])


def _read_only_array(file: ArrayFile) -> np.ndarray:
    if len(file.shapes) != 1:
        raise InputError(f"it must hold one real array, and has {len(file.shapes)}")
    [array] = file.read(file.shapes).values()
    return array


def _positions(file: ArrayFile, name: str, rows: ArrayLike) -> np.ndarray:
    if name not in file.shapes:
        raise InputError(f"it has no real array called {name}")
    return _rows(file.read([name])[name], rows, 0)


def _rows(table: np.ndarray, rows: ArrayLike, x_column: int) -> np.ndarray:
    """`[row, xyz]`."""
    table = table.T if table.shape == (3, 1) else table
    if table.ndim != 2 or table.shape[1] < x_column + 3 or len(table) <= np.max(rows):
        raise InputError(f"its positions have shape {list(table.shape)}, which is too small")
    return table[np.asarray(rows), x_column : x_column + 3]


def _finish(
    links: list[Rays], aps: list[int], ues: list[int], params: Path, options: Options, **places: Any
) -> Reading:
    settings = {}
    if params.is_file():
        with errors_in(f"{params.name}: "):
            file = open_arrays(params)
            arrays = file.read(sorted(file.shapes.keys() & {"carrier_freq", "transmit_power"}))
            settings = {
                n: check_float(n, a.item() if a.size == 1 else a.shape) for n, a in arrays.items()
            }
    rays = Rays.join(links)
    rays.values[0] -= traced_power_dbm(settings.get("transmit_power"), params.name, options)
    return Reading.of(
        **rays.to_fields(len(aps), len(ues)),
        **places,
        carrier_hz=settings.get("carrier_freq"),
        ap_labels=aps,
        ue_labels=ues,
    )
