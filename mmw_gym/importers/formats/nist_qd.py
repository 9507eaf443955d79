"""The JSON output of NIST's Q-D realization software."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.importers.formats.paths import linear, path_fields
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.io.messages import counted, errors_in, preview, shorten
from mmw_gym.io.tables.json_files import read_objects
from mmw_gym.io.tables.labels import select
from mmw_gym.io.tables.text import open_text
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_PER_PATH = ("Gain", "AODAZ", "AODEL")
_MOUNTED_ABOVE_M = 1.0

_Link = list[np.ndarray]
"""For each time step, `[(gain_db, azimuth_deg, zenith_deg), path]`."""


def matches(source: Path) -> list[Path]:
    """The outputs: the file itself, those of a scenario, or those of a folder of scenarios."""
    if source.is_file():
        return [source] if source.suffix.lower() in (".json", ".jsonl") else []
    places = ("", "*/", "Ns3/QdFiles/", "Output/Ns3/QdFiles/", "*/Output/Ns3/QdFiles/")
    return sorted({path for place in places for path in source.glob(f"{place}qdOutput.json")})


def read(source: Path, options: Options) -> Reading:
    """The nodes of `options.aps` are the APs, by default those mounted high; the rest are UEs."""
    path, *more = outputs = matches(source)
    if more:
        names = preview(output.relative_to(source) for output in outputs)
        raise InputError(f"give one of the scenarios inside it: {names}")
    links = _read_links(path, options)
    nodes = sorted({node for pair in links for node in pair})
    positions = _read_positions(_beside(path, "NodePositions.json", "../../Visualizer"), options)
    options.report(f"Source: NIST Q-D output with {counted(len(nodes), 'node')}")
    options.report("Unit: path gain in dB; zenith angles turned into elevations")
    aps = _choose_aps(nodes, positions, options)
    others = [node for node in nodes if node not in aps]
    if not others:
        raise InputError("--aps names every node, which leaves no UE")
    ues = [others[index] for index in select(list(map(str, others)), options.ues, "--ues")]

    paths = _gather(links, aps, ues, options)
    num_slots = paths.shape[1]
    gain_db, azimuth_deg, zenith_deg = paths if num_slots > 1 else paths[:, 0]
    fields: dict[str, Any] = path_fields(linear(gain_db), azimuth_deg, zenith_deg)
    fields |= {"ap_labels": aps, "ue_labels": ues}
    settings = _beside(path, "paraCfgCurrent.txt", "../../../Input")
    fields["carrier_hz"] = _read_carrier_hz(settings, options)
    if all(len(positions.get(node, ())) in (1, num_slots) for node in aps + ues):
        tracks = {node: np.broadcast_to(positions[node], (num_slots, 3)) for node in aps + ues}
        ap_pos, ue_pos = (np.stack([tracks[n] for n in group], axis=1) for group in (aps, ues))
        if (ap_pos == ap_pos[0]).all():  # a trace has no place for APs that move
            fields |= {"ap_pos": ap_pos[0], "ue_pos": ue_pos if num_slots > 1 else ue_pos[0]}
    return Reading.of(**fields)


def _read_links(path: Path, options: Options) -> dict[tuple[int, int], _Link]:
    links: dict[tuple[int, int], _Link] = {}
    lines: dict[tuple[int, int], int] = {}
    other_arrays = 0
    for line, record in read_objects(path, options):
        with errors_in(f"line {line}: "):
            pair = _whole(record, "TX"), _whole(record, "RX")
            if any(key.lower() in record and _whole(record, key) for key in ("PAA_TX", "PAA_RX")):
                other_arrays += 1
                continue
            link = _read_link(record)
            if pair in links and list(map(bytes, link)) != list(map(bytes, links[pair])):
                raise InputError(
                    f"TX {pair[0]}, RX {pair[1]} has other paths on line {lines[pair]}"
                )
            links[pair], lines[pair] = link, line
    if not links:
        raise InputError("it holds no links")
    if other_arrays:
        options.report(f"Not used: {counted(other_arrays, 'link')} of arrays other than PAA 0")
    return links


def _field(record: dict[str, Any], key: str) -> Any:
    if key.lower() not in record:
        raise InputError(f"{key} is missing, so this is not the output of Q-D that was expected")
    return record[key.lower()]


def _whole(record: dict[str, Any], key: str) -> int:
    value = _field(record, key)
    if match := re.fullmatch(r"\s*(\d{1,9})(\.0*)?\s*", str(value)):
        return int(match[1])
    raise InputError(f"{key} is {shorten(repr(value))}, not the number of a node or an array")


def _numbers(key: str, values: Any) -> np.ndarray:
    try:
        return np.array(values, np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{key} is not a list of numbers") from error


def _read_link(record: dict[str, Any]) -> _Link:
    series = [_field(record, key) for key in _PER_PATH]
    if not all(isinstance(steps, list) for steps in series) or len(set(map(len, series))) > 1:
        raise InputError(f"{', '.join(_PER_PATH)} must each have one list for every time step")
    link = []
    for step in zip(*series, strict=True):
        rows = [_numbers(key, values) for key, values in zip(_PER_PATH, step, strict=True)]
        if {row.shape for row in rows} != {(len(rows[0]),)} or not np.isfinite(rows).all():
            raise InputError(f"{', '.join(_PER_PATH)} must each have one number for every path")
        link.append(np.array(rows))
    return link


def _choose_aps(nodes: list[int], positions: dict[int, np.ndarray], options: Options) -> list[int]:
    if options.aps is not None:
        return [nodes[index] for index in select(list(map(str, nodes)), options.aps, "--aps")]
    if positions.keys() >= set(nodes):
        heights_m = np.array([positions[node][0, 2] for node in nodes])
        levels_m = np.unique(heights_m)
        steps = np.flatnonzero(np.diff(levels_m) >= _MOUNTED_ABOVE_M)
        if len(steps) == 1:
            aps = [node for node, z in zip(nodes, heights_m, strict=True) if z > levels_m[steps[0]]]
            options.report(f"APs: the nodes mounted high ({preview(aps)}); --aps chooses others")
            return aps
    raise InputError(f"say which of its nodes ({preview(nodes)}) are APs, as in --aps {nodes[0]}")


def _gather(
    links: dict[tuple[int, int], _Link], aps: list[int], ues: list[int], options: Options
) -> np.ndarray:
    """`[(gain_db, azimuth_deg, zenith_deg), slot, AP, UE, path]`, padded with NaN."""
    rows, columns = ({node: index for index, node in enumerate(group)} for group in (aps, ues))
    used = {(tx, rx): link for (tx, rx), link in links.items() if tx in rows and rx in columns}
    lengths = {len(link) for link in used.values()} - {0}
    if len(lengths) != 1:
        found = f"links of {preview(sorted(lengths))} time steps" if lengths else "no link"
        raise InputError(f"it has {found} from the APs ({preview(aps)}) to the UEs; see --aps")
    num_slots = lengths.pop()
    depth = max(1, *(step.shape[1] for link in used.values() for step in link))
    check_size(len(aps), len(ues), depth, num_slots)
    paths = np.full((3, num_slots, len(aps), len(ues), depth), np.nan, np.float32)
    with np.errstate(over="ignore"):
        for (tx, rx), link in used.items():
            for slot, step in enumerate(link):
                paths[:, slot, rows[tx], columns[rx], : step.shape[1]] = step
    if absent := len(aps) * len(ues) - len(used):
        options.report(f"Absent: {counted(absent, 'link')}, taken as no signal")
    return paths


def _beside(output: Path, name: str, usual_folder: str) -> Path | None:
    """A companion file: next to the output, or where Q-D itself writes it."""
    folders = [output.parent]
    if output.resolve().parent.name == "QdFiles":
        folders.append(output.parent / usual_folder)
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _read_positions(path: Path | None, options: Options) -> dict[int, np.ndarray]:
    """Each node's `[time, xyz]` in m."""
    if path is None:
        return {}
    positions = {}
    with errors_in(f"{path.name}: "):
        for line, record in read_objects(path, options):
            track = np.atleast_2d(_numbers("Position", _field(record, "Position")))
            if track.shape[1:] != (3,) or not np.isfinite(track).all():
                raise InputError(f"line {line}: Position is not a list of [x, y, z]")
            positions[_whole(record, "Node")] = track
    return positions


def _read_carrier_hz(path: Path | None, options: Options) -> float | None:
    if path is None:
        return None
    with errors_in(f"{path.name}: "):
        match = re.search(r"(?im)^carrierFrequency\s+(\S+)", open_text(path, options).read())
        return float(_numbers("carrierFrequency", match[1])[0]) if match else None
