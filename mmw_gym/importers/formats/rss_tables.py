"""RSS from long or wide tables: one file, or a folder with one for each AP."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mmw_gym.importers.formats import columns
from mmw_gym.importers.options import Options
from mmw_gym.importers.power import fill_no_signal, to_dbm
from mmw_gym.importers.reading import Reading
from mmw_gym.io.messages import counted, errors_in, preview, shorten
from mmw_gym.io.tables.cells import clean
from mmw_gym.io.tables.labels import AXES, NOUNS, Ids
from mmw_gym.io.tables.names import split_unit
from mmw_gym.io.tables.table import Table, tables_in
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_SMALL_ARRAY_VALUES = 10_000_000
_MOST_VALUES_PER_READING = 1000


@dataclass
class _Sheet:
    """One file's readings. `codes` of each axis, and `weights`, broadcast to `values`."""

    prefix: str
    table: Table
    layout: columns.Layout
    lines: np.ndarray
    values: np.ndarray
    codes: dict[str, np.ndarray]
    weights: np.ndarray


def matches(source: Path) -> list[Path]:
    """The tables: any regular file is taken for one."""
    return [source] if source.is_file() else tables_in(source) if source.is_dir() else []


def read(source: Path, options: Options) -> Reading:
    """Read tables in which each row, or each cell of a wide one, is a reading."""
    files = matches(source)
    ids = {axis: Ids(axis) for axis in AXES}
    sheets = []
    for path in files:
        prefix = f"{path.name}: " if len(files) > 1 else ""
        with errors_in(prefix):
            sheets.append(_read_sheet(path, prefix, ids, options))
    _describe(sheets, options)
    place = partial(_place, sheets)
    labels, cells = _index(sheets, ids, options)
    shape = tuple(map(len, labels.values()))

    units = {unit for sheet in sheets for unit in _units(sheet)}
    values = to_dbm(np.concatenate([s.values.ravel() for s in sheets]), units, options, place)
    rss_dbm = _scatter(values, cells, labels, place, "readings")
    is_given = np.zeros(rss_dbm.size, bool)
    is_given[cells] = True
    if repeats := len(cells) - int(is_given.sum()):
        options.report(f"Repeated: {counted(repeats, 'reading')}, with the same value each time")
    fields: dict[str, object] = {f"{axis}_labels": names for axis, names in labels.items()}
    fields["rss_dbm"] = fill_no_signal(rss_dbm if shape[0] > 1 else rss_dbm[0], options)

    if any(sheet.layout.weight is not None for sheet in sheets):
        weights = np.concatenate([_per_reading(sheet, sheet.weights) for sheet in sheets])
        given = np.flatnonzero(~np.isnan(weights))
        slot, _, ue, _ = np.unravel_index(cells[given], shape)
        axes = {axis: labels[axis] for axis in ("slot", "ue")}
        where = slot * shape[2] + ue
        fields["weights"] = _scatter(
            weights[given], where, axes, lambda index: place(given[index], False), "weights"
        )
    return Reading.of(**fields)


def _read_sheet(path: Path, prefix: str, ids: dict[str, Ids], options: Options) -> _Sheet:
    score = partial(columns.score_header, named=columns.parse_columns(options.columns))
    table = Table(path, options, score, columns.EXPECTED_HEADER)
    layout, parts = None, defaultdict(list)
    for lines, cells in table.chunks():
        if layout is None:
            layout = columns.find_layout(table.header, [clean(c[0]) for c in cells], options)
        parts["lines"].append(np.array(lines, np.int32))
        powers = [table.numbers(cells[column], lines, column) for column in layout.powers]
        parts["values"].append(np.column_stack(powers))
        for axis, column in layout.ids.items():
            parts[axis].append(ids[axis].encode(cells[column])[:, None])
        if layout.weight is not None:
            weights = table.amounts(cells[layout.weight], lines, layout.weight)
            parts["weights"].append(weights[:, None])
    assert layout is not None  # a table without rows has raised
    joined = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    if layout.across is not None:
        joined[layout.across] = ids[layout.across].encode(layout.labels)
    _check_axes(table, layout, is_alone=not prefix, options=options)
    for axis in AXES:
        if axis not in joined:
            joined[axis] = ids[axis].encode([path.stem if axis == "ap" else "0"])
    codes = {axis: joined[axis] for axis in AXES}
    weights = joined.get("weights", np.array(np.nan))
    return _Sheet(prefix, table, layout, joined["lines"], joined["values"], codes, weights)


def _check_axes(table: Table, layout: columns.Layout, is_alone: bool, options: Options) -> None:
    """An axis may be left out, but not while a column of unknown meaning could be it."""
    present = {*layout.axes, *columns.parse_columns(options.columns)}
    unknown = _unused_columns(table, layout) if layout.across is None else []
    for axis in ("ue", "beam", "ap") if is_alone else ("ue", "beam"):
        if axis not in present and (unknown or axis == "ue"):
            none = f", or --columns {axis}= if there is just one" if axis != "ue" else ""
            raise InputError(
                f"no column is clearly the {NOUNS[axis]} ({preview(table.header, 12)}); "
                f"pass --columns {axis}=NAME{none}"
            )


def _unused_columns(table: Table, layout: columns.Layout) -> list[str]:
    used = {*layout.ids.values(), *layout.powers, layout.weight}
    return [name for column, name in enumerate(table.header) if name and column not in used]


def _describe(sheets: list[_Sheet], options: Options) -> None:
    table, layout = sheets[0].table, sheets[0].layout
    for sheet in sheets:
        if sheet.layout.axes != layout.axes:
            raise InputError(
                f"{sheet.prefix}its columns are not those of {sheets[0].prefix[:-2]}; "
                "keep only the APs' tables in the folder"
            )
    parts = [
        f"{NOUNS[axis]} from column {shorten(table.header[column]) or column + 1!r}"
        for axis, column in layout.ids.items()
    ]
    if layout.across is None:
        parts.append(f"power from column {shorten(table.header[layout.powers[0]])!r}")
    else:
        parts.append(f"a column per {NOUNS[layout.across]}")
    if "ap" not in layout.axes:
        parts.append("AP from the file's name")
    kind = counted(len(sheets), "long table" if layout.across is None else "wide table")
    options.report(f"Source: {kind}; {', '.join(parts)}")
    if unused := dict.fromkeys(name for s in sheets for name in _unused_columns(s.table, s.layout)):
        options.report(f"Columns not used: {preview(unused)}")


def _units(sheet: _Sheet) -> set[str]:
    table, powers = sheet.table, sheet.layout.powers
    in_header = {unit for column in powers if (unit := split_unit(table.header[column])[1])}
    return in_header.union(*(table.units[column] for column in powers))


def _per_reading(sheet: _Sheet, array: np.ndarray) -> np.ndarray:
    return np.broadcast_to(array, sheet.values.shape).ravel()


def _place(sheets: list[_Sheet], index: int, with_column: bool = True) -> str:
    """Where the reading with this running number is."""
    for sheet in sheets:
        if index < sheet.values.size:
            break
        index -= sheet.values.size
    row, column = divmod(index, sheet.values.shape[1])
    if with_column and sheet.layout.across is not None:
        return sheet.prefix + sheet.table.place(sheet.lines[row], sheet.layout.powers[column])
    return f"{sheet.prefix}line {sheet.lines[row]}"


def _index(
    sheets: list[_Sheet], ids: dict[str, Ids], options: Options
) -> tuple[dict[str, list[str]], np.ndarray]:
    """Each axis's labels, and each reading's flat index into `[slot, AP, UE, beam]`."""
    labels = {}
    cells = np.zeros(sum(sheet.values.size for sheet in sheets), np.int64)
    for axis in AXES:
        codes = np.concatenate([_per_reading(sheet, sheet.codes[axis]) for sheet in sheets])

        def place(code: int, codes: np.ndarray = codes, axis: str = axis) -> str:
            return _place(sheets, int(np.argmax(codes == code)), axis == sheets[0].layout.across)

        labels[axis], positions = ids[axis].resolve(np.bincount(codes), place, options.report)
        cells *= len(labels[axis])
        cells += positions[codes]
    num_slots, num_aps, num_ues, num_beams = sizes = [len(names) for names in labels.values()]
    if math.prod(sizes) > max(_SMALL_ARRAY_VALUES, _MOST_VALUES_PER_READING * len(cells)):
        claim = " x ".join(counted(len(names), NOUNS[axis]) for axis, names in labels.items())
        raise InputError(
            f"its {len(cells):,} readings would be spread over {claim}, past the size limit for "
            "so few; if a column is misread, correct it with --columns (slot= for no slots)"
        )
    check_size(num_aps, num_ues, num_beams, num_slots)
    return labels, cells


def _scatter(
    values: np.ndarray,
    cells: np.ndarray,
    labels: dict[str, list[str]],
    place: Callable[[int], str],
    what: str,
) -> np.ndarray:
    """An array with `values` at the flat indices `cells`, and NaN elsewhere."""
    array = np.full([len(names) for names in labels.values()], np.nan)
    array.reshape(-1)[cells] = values
    kept = array.reshape(-1)[cells]
    is_lost = (kept != values) & ~(np.isnan(kept) & np.isnan(values))
    if not is_lost.any():
        return array
    lost = int(is_lost.argmax())
    first, second = sorted([lost, int(np.argmax((cells == cells[lost]) & ~is_lost))])
    position = np.unravel_index(cells[lost], array.shape)
    who = ", ".join(
        f"{NOUNS[axis]} {shorten(names[index])!r}"
        for (axis, names), index in zip(labels.items(), position, strict=True)
        if axis != "slot" or len(names) > 1
    )
    both = " and ".join("empty" if np.isnan(v) else f"{v:g}" for v in values[[first, second]])
    raise InputError(
        f"{place(first)} and {place(second)} give different {what} for {who} ({both}); "
        "remove one, or name a column that tells them apart with --columns, as in slot=NAME"
    )
