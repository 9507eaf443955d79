"""The files that NIST's Q-D realization software writes: links, nodes and settings."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.importers.formats.paths import Rays
from mmw_gym.importers.options import Options
from mmw_gym.io.messages import Omission, counted, errors_in, shorten
from mmw_gym.io.tables.json_files import read_objects
from mmw_gym.io.tables.records import Records
from mmw_gym.io.tables.text import open_text
from mmw_gym.support.errors import InputError

_PER_PATH = ("Gain", "AODAZ", "AODEL")


def read_json_links(path: Path, options: Options) -> dict[tuple[int, int], Rays]:
    """The time steps of each transmitter and receiver, between their first arrays."""
    links: dict[tuple[int, int], Rays] = {}
    lines: dict[tuple[int, int], int] = {}
    other_arrays = 0
    for line, record in read_objects(path, options):
        with errors_in(f"line {line}: "):
            pair = _whole(record, "TX"), _whole(record, "RX")
            if any(key.lower() in record and _whole(record, key) for key in ("PAA_TX", "PAA_RX")):
                other_arrays += 1
                continue
            link = _as_rays(_read_steps(record))
            if pair in links and not all(map(np.array_equal, link, links[pair])):
                raise InputError(
                    f"TX {pair[0]}, RX {pair[1]} has other paths on line {lines[pair]}"
                )
            links[pair], lines[pair] = link, line
    if not links:
        raise InputError("it holds no links")
    if other_arrays:
        options.report(
            Omission(f"Not used: {counted(other_arrays, 'link')} of arrays other than PAA 0")
        )
    return links


def read_text_link(path: Path, options: Options) -> Rays:
    """Each time step is a count of paths and, unless that is 0, seven lines of as many numbers."""
    steps: list[np.ndarray] = []
    with errors_in(f"{path.name}: "):
        records = Records(path, options)
        while records.has_more() or not steps:
            [count] = records.whole("a number of paths", 1)
            rows = [
                records.numbers(counted(count, "number"), count) if count else [] for _ in range(7)
            ]
            _delay, gain_db, _phase, zenith_deg, azimuth_deg, *_arrival = rows
            steps.append(np.array([gain_db, azimuth_deg, zenith_deg]))
    return _as_rays(steps)


class Scene:
    """What the files beside an output say, where they exist.

    Attributes:
        positions_m, rotations_rad: Each node's `[time, 3]`.
        orientations_rad: `[1, 3]` of each node and array.
        settings: The numbers in paraCfgCurrent.txt that are of use.
    """

    def __init__(self, folder: Path, options: Options) -> None:
        self._folder, self._options = folder, options
        self.positions_m, self.rotations_rad, self.orientations_rad = {}, {}, {}
        for node, record, place in self._records("NodePositions.json"):
            with errors_in(place):
                self.positions_m[node] = _triples(record, "Position")
                if "rotation" in record:
                    self.rotations_rad[node] = _triples(record, "Rotation")
        for node, record, place in self._records("PAAPosition.json"):
            with errors_in(place):
                self.orientations_rad[node, _whole(record, "PAA")] = _triples(record, "Orientation")
        self.settings: dict[str, float] = {}
        if path := self._find("paraCfgCurrent.txt", "../../../Input"):
            with errors_in(f"{path.name}: "):
                text = open_text(path, options).read()
                for key in ("carrierFrequency", "numberOfTimeDivisions", "totalTimeDuration"):
                    if match := re.search(rf"(?im)^{key}\s+(\S+)", text):
                        self.settings[key] = float(_numbers(key, match[1])[0])

    def _find(self, name: str, usual_folder: str) -> Path | None:
        """A file next to the output, or where Q-D itself writes it."""
        folders = [self._folder]
        if self._folder.resolve().name == "QdFiles":
            folders.append(self._folder / usual_folder)
        return next((folder / name for folder in folders if (folder / name).is_file()), None)

    def _records(self, name: str) -> list[tuple[int, dict[str, Any], str]]:
        """Each record of a file of the visualiser, between its node and its place."""
        path = self._find(name, "../../Visualizer")
        with errors_in(f"{name}: "):
            records = read_objects(path, self._options) if path else ()
            return [(_whole(r, "Node"), r, f"{name}: line {line}: ") for line, r in records]


def _as_rays(steps: Iterable[np.ndarray]) -> Rays:
    steps = list(steps)
    counts = np.array([step.shape[1] for step in steps], int)
    return Rays(counts, np.concatenate([np.zeros((3, 0)), *steps], axis=1))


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


def _triples(record: dict[str, Any], key: str) -> np.ndarray:
    triples = np.atleast_2d(_numbers(key, _field(record, key)))
    if triples.shape[1:] != (3,) or not np.isfinite(triples).all():
        raise InputError(f"{key} is not a list of three numbers for each time step")
    return triples


def _read_steps(record: dict[str, Any]) -> Iterator[np.ndarray]:
    series = [_field(record, key) for key in _PER_PATH]
    if not all(isinstance(steps, list) for steps in series) or len(set(map(len, series))) > 1:
        raise InputError(f"{', '.join(_PER_PATH)} must each have one list for every time step")
    for step in zip(*series, strict=True):
        rows = [_numbers(key, values) for key, values in zip(_PER_PATH, step, strict=True)]
        if {row.shape for row in rows} != {(len(rows[0]),)} or not np.isfinite(rows).all():
            raise InputError(f"{', '.join(_PER_PATH)} must each have one number for every path")
        yield np.array(rows)
