"""The output of NIST's Q-D realization software: one JSON file, or a text file for each link."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.codebooks.tilt import angles_deg
from mmw_gym.importers.formats.paths import Rays, check_part_size, still_positions, unit_vectors
from mmw_gym.importers.formats.qd_files import Scene, read_json_links, read_text_link
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading, is_too_sparse
from mmw_gym.io.messages import Omission, counted, preview
from mmw_gym.io.tables.labels import select
from mmw_gym.support.errors import InputError

_TEXT_FILE = re.compile(r"Tx(\d+)Rx(\d+)\.txt")
_PLACES = ("", "*/", "Ns3/QdFiles/", "Output/Ns3/QdFiles/", "*/Output/Ns3/QdFiles/")
_MOUNTED_ABOVE_M = 1.0

_Pair = tuple[int, int]


def matches(source: Path) -> list[Path]:
    """The outputs at or under `source`: JSON files, or else folders of text files."""
    if source.is_file():
        if _TEXT_FILE.fullmatch(source.name):
            return [source.parent]
        return [source] if source.suffix.lower() in (".json", ".jsonl") else []
    outputs = {path for place in _PLACES for path in source.glob(f"{place}qdOutput.json")}
    texts = (path for place in _PLACES for path in source.glob(f"{place}Tx*Rx*.txt"))
    return sorted(outputs or {path.parent for path in texts if _TEXT_FILE.fullmatch(path.name)})


def read(source: Path, options: Options) -> Reading:
    """The nodes of `options.aps` are the APs, by default those mounted high; the rest are UEs."""
    path, *more = outputs = matches(source)
    if more:
        names = preview(output.relative_to(source) for output in outputs)
        raise InputError(f"give one of the scenarios inside it: {names}")
    texts = _list_text_files(path)
    links = {} if texts else read_json_links(path, options)
    scene = Scene(path if texts else path.parent, options)
    nodes = sorted({node for pair in texts or links for node in pair})
    options.report(f"Source: NIST Q-D output with {counted(len(nodes), 'node')}")
    options.report("Unit: path gain in dB; zenith angles turned into elevations")
    aps = _choose_aps(nodes, texts or links, scene.positions_m, options)
    if not (others := sorted(set(nodes) - set(aps))):
        raise InputError("--aps names every node, which leaves no UE")
    ues = [others[index] for index in select(list(map(str, others)), options.ues, "--ues")]
    check_part_size(len(aps), len(ues), 1)

    pairs = [(ap, ue) for ap in aps for ue in ues]
    links |= {pair: read_text_link(texts[pair], options) for pair in pairs if pair in texts}
    rays, num_slots = _gather(links, pairs, options)
    if texts:
        _refuse_several_arrays(scene, {*aps, *ues}, num_slots)
    fields = rays.to_fields(len(aps), len(ues), num_slots)
    _turn_into_room_frame(fields, aps, scene, num_slots, options)
    duration_s = scene.settings.get("totalTimeDuration", 0)
    num_steps = scene.settings.get("numberOfTimeDivisions", num_slots)
    return Reading.of(
        slot_s=duration_s / num_steps if duration_s > 0 and min(num_slots, num_steps) > 1 else None,
        **fields,
        **_positions(scene, aps, ues, num_slots),
        carrier_hz=scene.settings.get("carrierFrequency"),
        ap_labels=aps,
        ue_labels=ues,
    )


def _list_text_files(folder: Path) -> dict[_Pair, Path]:
    named = ((_TEXT_FILE.fullmatch(path.name), path) for path in folder.glob("Tx*"))
    return {(int(match[1]), int(match[2])): path for match, path in named if match}


def _choose_aps(
    nodes: list[int], pairs: Collection[_Pair], positions: dict[int, np.ndarray], options: Options
) -> list[int]:
    if options.aps is not None:
        return [nodes[index] for index in select(list(map(str, nodes)), options.aps, "--aps")]
    if positions.keys() >= set(nodes):
        heights_m = np.array([positions[node][0, 2] for node in nodes])
        levels_m = np.unique(heights_m)
        steps = np.flatnonzero(np.diff(levels_m) >= _MOUNTED_ABOVE_M)
        if len(steps) == 1:
            aps = [node for node, z in zip(nodes, heights_m, strict=True) if z > levels_m[steps[0]]]
            options.report(f"Guess: the nodes mounted high ({preview(aps)}) are APs; see --aps")
            return aps
    senders, receivers = map(set, zip(*pairs, strict=True))
    if not senders & receivers:
        options.report(f"APs: the nodes that transmit ({preview(sorted(senders))})")
        return sorted(senders)
    raise InputError(f"say which of its nodes ({preview(nodes)}) are APs, as in --aps {nodes[0]}")


def _gather(links: dict[_Pair, Rays], pairs: list[_Pair], options: Options) -> tuple[Rays, int]:
    """The paths of `pairs` in turn, and the number of time steps."""
    used = {pair: links[pair] for pair in pairs if pair in links and len(links[pair].counts)}
    lengths = {len(link.counts) for link in used.values()}
    if len(lengths) != 1:
        found = f"links of {preview(sorted(lengths))} time steps" if lengths else "no link"
        raise InputError(f"it has {found} from the APs to the UEs; see --aps")
    num_slots = lengths.pop()
    if is_too_sparse((len(pairs), num_slots), len(used) * num_slots):
        raise InputError(f"{len(used):,} of {len(pairs):,} links is past the size limit for so few")
    if absent := len(pairs) - len(used):
        options.report(Omission(f"Absent: {counted(absent, 'link')}, taken as no signal"))
    silent = Rays(np.zeros(num_slots, int), np.zeros((3, 0)))
    return Rays.join([used.get(pair, silent) for pair in pairs]), num_slots


def _refuse_several_arrays(scene: Scene, nodes: set[int], num_steps: int) -> None:
    """A text file lists each pair of arrays as if it were a time step."""
    has_several = any(array and node in nodes for node, array in scene.orientations_rad)
    if has_several or num_steps > scene.settings.get("numberOfTimeDivisions", num_steps):
        raise InputError(
            "its nodes have several arrays, which the text output does not tell apart; "
            "set Q-D's outputFormat to json"
        )


def _turn_into_room_frame(
    fields: dict[str, Any], aps: list[int], scene: Scene, num_slots: int, options: Options
) -> None:
    """Q-D gives angles as the array sees them: it is turned on its node, and the node in the room.

    Each turn is about z, then the new x, then the new y (coordinateRotation.m in Q-D).
    """
    from scipy.spatial.transform import Rotation  # slow to import

    turned, still = [], np.zeros((1, 3))
    for index, ap in enumerate(aps):
        node_rad = scene.rotations_rad.get(ap, still)
        array_rad = scene.orientations_rad.get((ap, 0), still)[0]
        if not node_rad.any() and not array_rad.any():
            continue
        if len(node_rad) not in (1, num_slots):
            raise InputError(f"node {ap} has {len(node_rad)} rotations for {num_slots} time steps")
        turn = Rotation.from_euler("ZXY", node_rad) * Rotation.from_euler("ZXY", array_rad)
        az, el, gain = (fields[key][..., index, :, :] for key in ("aod_az", "aod_el", "path_gain"))
        seen = unit_vectors(az, el).reshape(num_slots, -1, 3)
        xyz = np.moveaxis(seen @ turn.inv().as_matrix(), -1, 0).reshape(3, *az.shape)
        az[:], el[:] = np.where(gain > 0, angles_deg(*xyz), 0)
        turned.append(ap)
    if turned:
        options.report(
            f"Angles: turned from the array's frame into the room's for AP {preview(turned)}"
        )
    if not scene.orientations_rad:
        options.report("Guess: no array is turned on its node, as there is no PAAPosition.json")


def _positions(scene: Scene, aps: list[int], ues: list[int], num_slots: int) -> dict[str, Any]:
    if any(len(scene.positions_m.get(node, ())) not in (1, num_slots) for node in aps + ues):
        return {}
    ap_pos, ue_pos = (
        np.stack([np.broadcast_to(scene.positions_m[node], (num_slots, 3)) for node in group], 1)
        for group in (aps, ues)
    )
    return still_positions(ap_pos, ue_pos)
