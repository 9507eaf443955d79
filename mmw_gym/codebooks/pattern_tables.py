"""The samples in tables of antenna patterns, as they are written."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmw_gym.io.messages import errors_in, preview
from mmw_gym.io.tables.labels import Ids, label_key
from mmw_gym.io.tables.names import numbered_series, role_of
from mmw_gym.io.tables.table import Table, tables_in
from mmw_gym.io.tables.text import TextOptions
from mmw_gym.support.errors import InputError

_ANGLE = r"(angle)?(in)?(deg|degrees?|rad|radians?)?"
_NAMES = {
    "azimuth": re.compile(f"(az|azi|azim|azimuth|pan|phi|angle){_ANGLE}"),
    "elevation": re.compile(f"(el|elev|elevation|tilt){_ANGLE}"),
    "zenith": re.compile(f"(theta|zenith){_ANGLE}"),
    "gain": re.compile(r"(mean|avg|realized|total)?(gain|snr|power|rss|rsrp|level|value|db).*"),
}
_EXPECTED_HEADER = "columns such as beam,azimuth_deg,gain_dbi or azimuth_deg,Beam 1,Beam 2"


@dataclass
class Samples:
    """One entry of each array for every gain that is not empty.

    Attributes:
        angles: "azimuth" and perhaps "elevation" or "zenith", in the file's unit.
        units: For "gain" and each of `angles`, what the headers say of its unit.
        place: Says where a sample is in the source.
    """

    beam: np.ndarray
    gain: np.ndarray
    angles: dict[str, np.ndarray]
    units: dict[str, set[str]]
    place: Callable[[int], str]


def read_samples(path: Path, column: str | None, options: TextOptions) -> Samples:
    """Read a long or wide table, or a folder with a table for each beam."""
    files = [path]
    if path.is_dir():  # a receive pattern often lies among the transmit sectors
        files = [file for file in tables_in(path) if not re.search(r"(?i)(\b|_)rx$", file.stem)]
        if not files:
            raise InputError("it has no CSV tables")
    beams = Ids("beam")
    units: dict[str, set[str]] = {}
    parts: list[dict[str, np.ndarray]] = []
    for index, file in enumerate(files):
        with errors_in(f"{file.name}: " if path.is_dir() else ""):
            own = _read_table(file, column, options, beams, units)
            if parts and own.keys() != parts[0].keys() - {"file"}:
                raise InputError(f"its angles differ from those of {files[0].name}")
        parts.append(own | {"file": np.full(len(own["gain"]), index)})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    codes, gain, lines, origins = (joined.pop(name) for name in ("beam", "gain", "line", "file"))

    def place(row: int) -> str:
        line = f"line {lines[row]}"
        return f"{files[origins[row]].name}, {line}" if path.is_dir() else line

    labels, positions = beams.resolve(
        np.bincount(codes), lambda code: place(int(np.argmax(codes == code))), options.report
    )
    kept = np.flatnonzero(~np.isnan(gain))
    beam = positions[codes][kept]
    if empty := [labels[index] for index in np.setdiff1d(positions, beam)]:
        raise InputError(f"beam {preview(empty)} has no gains")
    for name, angle in joined.items():
        if not (is_valid := np.isfinite(angle[kept])).all():
            raise InputError(f"{place(kept[is_valid.argmin()])}: the {name} is missing")
    angles = {name: angle[kept] for name, angle in joined.items()}
    consecutive = np.unique(beam, return_inverse=True)[1]
    return Samples(consecutive, gain[kept], angles, units, lambda sample: place(kept[sample]))


def _read_table(
    path: Path, column: str | None, options: TextOptions, beams: Ids, units: dict[str, set[str]]
) -> dict[str, np.ndarray]:
    table = Table(path, options, _score_header, _EXPECTED_HEADER)
    meanings = [_meaning(name) for name in table.header]
    for name in ("azimuth", "elevation", "zenith", "beam"):
        if meanings.count(name) > 1:
            raise InputError(f"several of its columns could be the {name}; keep one")
    if "elevation" in meanings and "zenith" in meanings:
        meanings[meanings.index("zenith")] = None
    angles = {name: c for c, name in enumerate(meanings) if name in _NAMES and name != "gain"}
    gains, is_wide = _find_gains(table.header, meanings, column)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("beam", "gain", "line", *angles)}
    for lines, cells in table.chunks():
        shared = {name: table.numbers(cells[c], lines, c) for name, c in angles.items()}
        for c in gains:
            if "beam" in meanings:
                labels = cells[meanings.index("beam")]
            else:
                labels = (table.header[c] if is_wide else path.stem,) * len(lines)
            own = {"beam": beams.encode(labels), "gain": table.numbers(cells[c], lines, c)}
            for name, values in (shared | own | {"line": np.array(lines)}).items():
                parts[name].append(values)

    for name, found in (*((name, [c]) for name, c in angles.items()), ("gain", gains)):
        texts = [table.header[c] for c in found] + [u for c in found for u in table.units[c]]
        units.setdefault(name, set()).update(filter(None, (_unit(name, text) for text in texts)))
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def _meaning(name: str) -> str | None:
    letters = re.sub(r"[\W_]", "", name.casefold())
    found = (meaning for meaning, pattern in _NAMES.items() if pattern.fullmatch(letters))
    return next(found, "beam" if role_of(name) == "beam" else None)


def _score_header(cells: list[str]) -> int:
    meanings = set(map(_meaning, cells)) - {None}
    if "azimuth" not in meanings or sum(map(bool, cells)) < 2:
        return 0
    return len(meanings) + len(numbered_series(cells)[1])


def _find_gains(
    header: list[str], meanings: list[str | None], column: str | None
) -> tuple[list[int], bool]:
    """The columns of gains, and whether each is a beam of its own."""
    if column is not None:
        found = [c for c, name in enumerate(header) if label_key(name) == label_key(column)]
        if len(found) != 1:
            raise InputError(f":column={column} is not one of {preview(header, 12)}")
        return found, False
    _, series = numbered_series([re.sub(r"(?i)\W*(dbi|linear)\W*$", "", name) for name in header])
    found = [c for c, meaning in enumerate(meanings) if meaning == "gain"]
    if "beam" not in meanings and series and (len(series) > 1 or not found):
        return series, True
    found = [c for c in found if re.search("(?i)mean|avg", header[c])] or found
    if len(found) != 1:
        raise InputError(
            f"no column is clearly the gain ({preview(header, 12)}); add :column=NAME to the path"
        )
    return found, False


def _unit(quantity: str, text: str) -> str | None:
    text = text.casefold().replace("°", "deg").replace("snr", "db")
    names = ("dbi", "db", "linear") if quantity == "gain" else ("deg", "rad")
    return next((name for name in names if name[:3] in text), None)
