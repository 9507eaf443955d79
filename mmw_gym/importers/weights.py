"""The UEs' weights as a user gives them: in order, by label, or in a file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.importers.options import Options
from mmw_gym.io.arrays.array_files import is_array_file, open_arrays
from mmw_gym.io.messages import errors_in, preview, shorten
from mmw_gym.io.tables.cells import clean
from mmw_gym.io.tables.labels import clashing_numbers, label_key
from mmw_gym.io.tables.names import role_of
from mmw_gym.io.tables.table import Table
from mmw_gym.io.tables.text import open_text
from mmw_gym.io.tables.workbooks import Sheet, is_workbook, read_sheets
from mmw_gym.support.checks import check_real_array
from mmw_gym.support.errors import InputError

_FORMS = "numbers as in 1,2,0.5, pairs as in alice=2,bob=1, or a file"
Weights = ArrayLike | Mapping[Any, float] | os.PathLike[str]


def read_weights(weights: Weights, ue_labels: Sequence[str], options: Options) -> np.ndarray:
    """Weights `[UE]` from numbers in the UEs' order, a dict by label, text or a path."""
    if isinstance(weights, str | os.PathLike):
        path = os.path.expanduser(weights)  # noqa: PTH111 (pathlib raises on a long list of numbers)
        if not isinstance(weights, str) or os.path.isfile(path):  # noqa: PTH113
            with errors_in(f"cannot read the weights {weights}: "):
                return read_weights(_read_file(Path(path), options), ue_labels, options)
    if isinstance(weights, str):
        weights = _parse_list(weights.strip("[] ").split(","))
    if isinstance(weights, Mapping):
        weights = _in_order(weights, ue_labels)
    array = np.atleast_1d(check_real_array("weights", weights).squeeze())
    if array.shape != (len(ue_labels),):
        raise InputError(
            f"weights has shape {list(array.shape)}, but there are {len(ue_labels)} UEs "
            f"({preview(ue_labels)}); give one for each with --weights"
        )
    return array


def _parse_list(items: list[str]) -> list[float] | dict[str, float]:
    try:
        if not any("=" in item for item in items):
            return [float(item) for item in items]
        pairs = [(item.rpartition("=")[0], float(item.rpartition("=")[2])) for item in items]
    except ValueError:
        text = shorten(",".join(items))
        raise InputError(f"the weights {text!r} are not {_FORMS} that exists") from None
    return _without_conflicts(pairs)


def _without_conflicts(pairs: list[tuple[str, float]]) -> dict[str, float]:
    seen: dict[float | str, float] = {}
    apart = clashing_numbers(label for label, _ in pairs)
    for label, weight in pairs:
        if np.isnan(weight):
            raise InputError(f"the weight of UE {shorten(label)!r} is empty")
        if seen.setdefault(label_key(label, apart), weight) != weight:
            raise InputError(f"UE {shorten(label)!r} has two different weights")
    return dict(pairs)


def _in_order(weights: Mapping[Any, Any], ue_labels: Sequence[str]) -> list[Any]:
    apart = clashing_numbers(ue_labels) | clashing_numbers(map(str, weights))
    by_key = {label_key(str(label), apart): weight for label, weight in weights.items()}
    if missing := [label for label in ue_labels if label_key(label, apart) not in by_key]:
        raise InputError(f"no weight is given for UE {preview(missing)}; got {preview(weights)}")
    return [by_key[label_key(label, apart)] for label in ue_labels]


def _read_file(path: Path, options: Options) -> Weights:
    if is_workbook(path):
        return _read_table(read_sheets(path)[0], options)
    if is_array_file(path):
        file = open_arrays(path)
        names = ["weights"] if "weights" in file.shapes else list(file.shapes)
        if len(names) != 1:
            raise InputError(f"it needs an array called weights, and has {preview(names)}")
        return file.read(names)[names[0]]
    lines = [line for line in map(clean, open_text(path, options)) if line]
    if not lines:
        raise InputError("it is empty")
    if role_of(lines[0]) == "weight":
        lines = lines[1:]
    if all(cell.lstrip("[+-.")[:1].isdigit() for cell in lines[:1]):
        return _read_bare_numbers(lines)
    return _read_table(path, options)


def _read_bare_numbers(lines: list[str]) -> Weights:
    if len(lines) == 1:
        return _parse_list(lines[0].strip("[]").replace(",", " ").split())
    for line in lines:
        if "," in line or len(line.split()) > 1:  # a decimal comma, or a UE and its weight
            raise InputError(f"{shorten(line)!r} is unclear; add the header line ue,weight")
    return _parse_list(lines)


def _score_header(cells: list[str]) -> int:
    return int({"ue", "weight"} <= set(map(role_of, cells)))


def _read_table(source: Path | Sheet, options: Options) -> dict[str, float]:
    table = Table(source, options, _score_header, "the columns ue,weight")
    roles = [role_of(name) for name in table.header]
    ue, weight = roles.index("ue"), roles.index("weight")
    pairs: list[tuple[str, float]] = []
    for lines, cells in table.chunks():
        pairs += zip(cells[ue], table.amounts(cells[weight], lines, weight).tolist(), strict=True)
    return _without_conflicts(pairs)
