"""Wireless InSite's propagation paths: a file for each transmitter point and receiver set."""

import re
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmw_gym.importers.formats.devices import choose_aps, choose_ues
from mmw_gym.importers.formats.paths import Rays, check_part_size, traced_power_dbm
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.io.messages import errors_in, preview
from mmw_gym.io.tables.records import Records
from mmw_gym.io.tables.text import open_text
from mmw_gym.support.errors import InputError

_PATHS_FILE = re.compile(r"(.*)\.paths\.t(\d+)_(\d+)\.r(\d+)\.p2m", re.IGNORECASE)
_NO_SIGNAL_DBM = -250.0
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d\d?)?"


class _Receivers(NamedTuple):
    """One file. A position is NaN where no path shows it."""

    numbers: list[int]
    rays: Rays
    tx_pos: np.ndarray
    rx_pos: np.ndarray


def matches(source: Path) -> list[Path]:
    """The files of a study area, given one of them, their folder or the project's."""
    if _PATHS_FILE.fullmatch(source.name):
        source = source.parent
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        if files := [path for path in source.glob(pattern) if _PATHS_FILE.fullmatch(path.name)]:
            return sorted(files)
    return []


def read(source: Path, options: Options) -> Reading:
    """Every transmitter is an AP. The points of every set that only receives are the UEs."""
    found = [(path, match) for path in matches(source) if (match := _PATHS_FILE.match(path.name))]
    files = {((int(m[3]), int(m[2])), int(m[4])): path for path, m in found}
    if len(runs := {path.parent / match[1] for path, match in found}) > 1:
        names = preview(sorted(f"{run.parent.name}/{run.name}" for run in runs))
        raise InputError(f"it holds several studies ({names}); give a folder with just one")
    [project] = runs
    aps, ap_labels, ue_sets = choose_aps(files, options)
    options.report(f"Source: Wireless InSite paths; UEs from receiver set {preview(ue_sets)}")
    powers_dbm = _read_powers_dbm(project, {tx_set for tx_set, _ in aps}, options)

    links, ap_pos, points = [], [], None
    for ap in aps:
        if missing := [rx_set for rx_set in ue_sets if (ap, rx_set) not in files]:
            name = f"{project.name}.paths.t{ap[1]:03}_{ap[0]:02}.r{missing[0]:03}.p2m"
            raise InputError(f"{name} is missing; see --aps")
        sets = [_read_file(files[ap, rx_set], options) for rx_set in ue_sets]
        own = [(s, n) for s, part in zip(ue_sets, sets, strict=True) for n in part.numbers]
        rx_pos = np.concatenate([part.rx_pos for part in sets])
        if points is None:
            points, ue_pos = own, rx_pos
            ues, ue_labels = choose_ues(points, options)
        elif own != points:
            raise InputError(f"{files[ap, ue_sets[0]].name} has other receivers than the rest")
        links.append(rays := Rays.join([part.rays for part in sets]).keep(ues))
        check_part_size(len(aps), len(ues), rays.counts.max())
        rays.values[0] -= powers_dbm[ap[0]]
        ue_pos = np.fmax(ue_pos, rx_pos)  # this fills in what was NaN
        ap_pos.append(np.fmax.reduce([part.tx_pos for part in sets]))

    assert points is not None
    if np.isnan(ue_pos[ues]).any():
        listed = {s: _read_listed_positions(files[aps[0], s], options) for s in ue_sets}
        ue_pos = np.array(
            [listed[s].get(n, xyz) for (s, n), xyz in zip(points, ue_pos, strict=True)]
        )
    return Reading.of(
        **Rays.join(links).to_fields(len(aps), len(ues)),
        ap_pos=None if np.isnan(ap_pos).any() else ap_pos,
        ue_pos=None if np.isnan(ue_pos[ues]).any() else ue_pos[ues],
        carrier_hz=_read_setup(project, options),
        ap_labels=ap_labels,
        ue_labels=ue_labels,
    )


def _read_file(path: Path, options: Options) -> _Receivers:
    numbers, counts, values, rx_pos = [], [], array("d"), array("d")
    tx_pos = unknown = [np.nan] * 3
    with errors_in(f"{path.name}: "):
        records = Records(path, options)
        for _ in range(records.whole("the number of receivers", 1)[0]):
            number, num_paths = records.whole("a receiver and its number of paths", 2)
            count, position = 0, unknown
            if num_paths:
                records.take("the receiver's total power and delays")
            for _ in range(num_paths):
                # Number, interactions, dBm, phase (not in old files), delay, then the zenith angle
                # and the azimuth of arrival and of departure.
                row = records.numbers("a path", 8, 9)
                interactions = records.take("a path's interactions, as in Tx-R-Rx", 1)[0]
                if interactions.count("-") != row[1] + 1:
                    raise records.error(f"{row[1]:g} interactions, as in Tx-R-Rx")
                tx_pos = records.numbers("the transmitter's x y z", 3)
                for _ in range(int(row[1])):
                    records.take("an interaction's x y z", 3)
                position = records.numbers("the receiver's x y z", 3)
                if row[2] > _NO_SIGNAL_DBM:
                    values.extend((row[2], row[-1], row[-2]))
                    count += 1
            numbers.append(number)
            counts.append(count)
            rx_pos.extend(position)
        if records.has_more() or not numbers:
            raise InputError("its number of receivers is 0, or less than it lists")
    rays = Rays(np.array(counts), np.reshape(values, (-1, 3)).T)
    return _Receivers(numbers, rays, np.array(tx_pos), np.reshape(rx_pos, (-1, 3)))


def _read_listed_positions(paths_file: Path, options: Options) -> dict[int, list[float]]:
    """The files of path loss and of power also list the receivers that no path reaches."""
    positions = {}
    others = [
        paths_file.with_name(paths_file.name.replace(".paths.", k)) for k in (".pl.", ".power.")
    ]
    if path := next((path for path in others if path != paths_file and path.is_file()), None):
        with errors_in(f"{path.name}: "):
            records = Records(path, options)
            while records.has_more():
                number, *xyz = records.numbers("a receiver, its x y z and more", 6, 7)[:4]
                positions[int(number)] = xyz
    return positions


def _read_project_file(project: Path, suffix: str, options: Options) -> str:
    """Its text, or none. A project's files lie one folder above those of its study areas."""
    for folder in (project.parent, project.parent.resolve().parent):
        if (path := folder / f"{project.name}{suffix}").is_file():
            with errors_in(f"{path.name}: "):
                return open_text(path, options).read()
    return ""


def _read_powers_dbm(project: Path, tx_sets: set[int], options: Options) -> dict[int, float]:
    """The power with which each set transmitted."""
    stated, tx_set = {}, 0
    text = _read_project_file(project, ".txrx", options)
    for number, power in re.findall(
        rf"(?m)^ *(?:project_id (\d{{1,9}})|power ({_NUMBER})) *$", text
    ):
        tx_set = int(number or tx_set)
        if power:
            stated[tx_set] = float(power)
    place = f"{project.name}.txrx"
    used = {p: traced_power_dbm(p, place, options) for p in {stated.get(s) for s in tx_sets}}
    return {tx_set: used[stated.get(tx_set)] for tx_set in tx_sets}


def _read_setup(project: Path, options: Options) -> float | None:
    """The carrier in Hz, if the project has just one. Also remarks on its antennas."""
    text = _read_project_file(project, ".setup", options)
    blocks = (block.partition("end_<antenna>")[0] for block in text.split("begin_<antenna>")[1:])
    kinds = {kind for block in blocks for kind in re.findall(r"(?m)^ *type (\S+)", block)}
    if others := sorted(kind for kind in kinds if kind.lower() != "isotropic"):
        options.report(
            f"Antennas: the project has {preview(others)}. The gain of one that is in use stays "
            "in the paths, and the codebook's comes on top; trace with isotropic ones"
        )
    carriers_hz = set(map(float, re.findall(rf"(?m)^ *CarrierFrequency ({_NUMBER})", text)))
    return carriers_hz.pop() if len(carriers_hz) == 1 and min(carriers_hz) >= 1e8 else None
