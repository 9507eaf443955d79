"""RSS from long or wide tables: one, or a folder or workbook with one for each AP."""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mmw_gym.importers.drives import Timeline, arrange, east_north_m, place_positions
from mmw_gym.importers.formats import columns
from mmw_gym.importers.options import Options
from mmw_gym.importers.power import fill_no_signal, to_dbm
from mmw_gym.importers.reading import Reading, is_too_sparse
from mmw_gym.io.messages import Omission, counted, errors_in, preview, shorten
from mmw_gym.io.tables.cells import clean
from mmw_gym.io.tables.labels import AXES, NOUNS, Ids
from mmw_gym.io.tables.names import split_unit
from mmw_gym.io.tables.table import TABLE_SUFFIXES, NoHeaderError, Table, tables_in
from mmw_gym.io.tables.times import read_times
from mmw_gym.io.tables.workbooks import WORKBOOK_SUFFIXES, Sheet, is_workbook, read_sheets
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError


@dataclass
class _Part:
    """One table's readings. `codes` of each axis, and `weights`, broadcast to `values`.

    `coordinates` has a row for each line, and `unused` names the columns that were not read.
    """

    prefix: str
    table: Table
    layout: columns.Layout
    lines: np.ndarray
    values: np.ndarray
    codes: dict[str, np.ndarray]
    weights: np.ndarray
    coordinates: np.ndarray | None
    unused: list[str]


def matches(source: Path) -> list[Path]:
    """The tables: any regular file is taken for one."""
    if source.is_dir():
        return tables_in(source, (*TABLE_SUFFIXES, *WORKBOOK_SUFFIXES))
    return [source] if source.is_file() else []


def holds_csv(source: Path) -> bool:
    return source.is_dir() and bool(tables_in(source, (".csv", ".tsv")))


def read(source: Path, options: Options) -> Reading:
    """Read tables in which each row, or each cell of a wide one, is a reading."""
    ids = {axis: Ids(axis) for axis in AXES}
    tables = _list_tables(files := matches(source), options)
    if source.is_dir() and (unread := _other_tables(source, files)):
        options.report(Omission(f"Files not read: {preview(unread)}; save all tables as one kind"))
    parts, notes = [], []
    for name, prefix, table in tables:
        with errors_in(prefix):
            try:
                parts.append(_read_part(table, name, prefix, ids, options))
            except NoHeaderError:
                notes.append(table.name)
                if isinstance(table, Path) or len(notes) == len(tables):
                    raise
    if notes:
        options.report(Omission(f"Sheets without a table of readings: {preview(notes)}"))
    _describe(parts, options)
    place = partial(_place, parts)
    labels, cells, timeline = _index(parts, ids, options)
    shape = tuple(map(len, labels.values()))

    units = {unit for part in parts for unit in _units(part)}
    names = {part.table.header[column] for part in parts for column in part.layout.powers}
    values = np.concatenate([part.values.ravel() for part in parts])
    quantity = to_dbm(values, names, units, options, place)
    is_given = np.zeros(math.prod(shape), bool)
    is_given[cells] = True
    if repeats := len(cells) - int(is_given.sum()):
        is_averaged = options.average or timeline.is_binned
        how = "averaged in linear power" if is_averaged else "with the same value each time"
        options.report(f"Repeated: {counted(repeats, 'reading')}, {how}")
        values = _averaged(values, cells) if is_averaged else values
    rss_dbm = _scatter(values, cells, labels, place, "readings")
    fields = {f"{axis}_labels": labels[axis] for axis in ("ap", "beam")} | timeline.fields
    lengths = timeline.fields.get("ue_slots")
    padding = 0 if lengths is None else int((shape[0] - lengths).sum()) * shape[1] * shape[3]
    fields["rss_dbm"] = fill_no_signal(rss_dbm if shape[0] > 1 else rss_dbm[0], options, padding)
    fields["ue_pos"] = _positions(parts, timeline, options)

    if any(part.layout.weight is not None for part in parts):
        weights = np.concatenate([_per_reading(part, part.weights) for part in parts])
        given = np.flatnonzero(~np.isnan(weights))
        slot, _, ue, _ = np.unravel_index(cells[given], shape)
        axes = {axis: labels[axis] for axis in ("slot", "ue")}
        where = slot * shape[2] + ue
        fields["weights"] = _scatter(
            weights[given], where, axes, lambda index: place(given[index], False), "weights"
        )
    return Reading.of(quantity, "slot" in parts[0].layout.axes, **fields)


def _other_tables(folder: Path, files: list[Path]) -> list[str]:
    """The tables of another kind than `files`, unless they are the same ones saved again."""
    stems = {path.stem for path in files}
    return [
        path.name
        for suffix in (*TABLE_SUFFIXES, *WORKBOOK_SUFFIXES)
        for path in tables_in(folder, [suffix])
        if path.stem not in stems and not path.stem.lower().startswith(("readme", "licen"))
    ]


def _positions(parts: list[_Part], timeline: Timeline, options: Options) -> np.ndarray | None:
    keys = list(parts[0].layout.coordinates)
    if not keys:
        return None
    positions_m = None
    known = [part.coordinates for part in parts if part.coordinates is not None]
    if len(known) == len(parts) and all(list(part.layout.coordinates) == keys for part in parts):
        xyz = np.concatenate(known)
        if "lat" in keys:
            origin_deg = xyz[np.isfinite(xyz).all(axis=1).argmax(), :2]
            xyz[:, :2] = east_north_m(xyz[:, :2], origin_deg)
        widths = np.concatenate([np.full(*part.values.shape) for part in parts])
        firsts = widths.cumsum() - widths  # each line's first reading
        sizes = timeline.num_slots, len(timeline.fields["ue_labels"])
        positions_m = place_positions(xyz, timeline.slot[firsts], timeline.ue[firsts], *sizes)
    if positions_m is None:
        options.report("Positions: not kept, as some are not numbers or some UE has none")
    return positions_m


def _list_tables(files: list[Path], options: Options) -> list[tuple[str, str, Path | Sheet]]:
    """Each table, after the name of its AP and the prefix of messages about it."""
    tables: list[tuple[str, str, Path | Sheet]] = []
    for path in files:
        prefix = f"{path.name}: " if len(files) > 1 else ""
        if not is_workbook(path):
            options.refuse("a text file", "sheet")
            tables.append((path.stem, prefix, path))
            continue
        options.refuse("a workbook", "encoding")
        with errors_in(prefix):
            sheets = read_sheets(path, options.sheet)
        for sheet in sheets:
            name = path.stem if prefix or len(sheets) == 1 else sheet.name
            place = f"{prefix}sheet {sheet.name}: " if len(sheets) > 1 else prefix
            tables.append((name, place, sheet))
    return tables


def _read_part(
    source: Path | Sheet, name: str, prefix: str, ids: dict[str, Ids], options: Options
) -> _Part:
    score = partial(columns.score_header, named=columns.parse_columns(options.columns))
    table = Table(source, options, score, columns.EXPECTED_HEADER, options.axes is not None)
    layout, chunks, filled = None, defaultdict(list), set[int]()
    for lines, cells in table.chunks():
        if layout is None:
            first_row = [clean(column[0]) for column in cells]
            if table.has_header:
                layout = columns.find_layout(table.above, table.header, first_row, options)
            else:
                layout = columns.find_bare_layout(table.above, first_row, options)
        chunks["lines"].append(np.array(lines, np.int32))
        powers = [table.numbers(cells[column], lines, column) for column in layout.powers]
        chunks["values"].append(np.column_stack(powers))
        for axis, column in layout.ids.items():
            texts = cells[column]
            if axis == "ue" and layout.drive not in (None, column):
                texts = list(map("{}_{}".format, texts, cells[layout.drive or 0]))
            chunks[axis].append(ids[axis].encode(texts)[:, None])
        with suppress(InputError):  # positions change no result, so bad ones are only dropped
            if xyz := [table.numbers(cells[c], lines, c) for c in layout.coordinates.values()]:
                chunks["coordinates"].append(np.column_stack(xyz))
        filled |= {c for c, own in enumerate(cells) if not table.header[c] and any(own)}
        if layout.weight is not None:
            weights = table.amounts(cells[layout.weight], lines, layout.weight)
            chunks["weights"].append(weights[:, None])
    assert layout is not None  # a table without rows has raised
    joined = {name: np.concatenate(arrays) for name, arrays in chunks.items()}
    if layout.counted is not None:
        rows = list(map(str, range(len(joined["lines"]))))
        joined[layout.counted] = ids[layout.counted].encode(rows)[:, None]
        if (
            not table.has_header and np.isnan(joined["values"][:, -1]).all()
        ):  # each line ends in a separator
            joined["values"] = joined["values"][:, :-1]
            layout.labels.pop()
    if layout.across is not None:
        joined[layout.across] = ids[layout.across].encode(layout.labels)
    _check_axes(table, layout, is_alone=not prefix, options=options)
    for axis in AXES:
        if axis not in joined:
            joined[axis] = ids[axis].encode([name if axis == "ap" else "0"])
    codes = {axis: joined[axis] for axis in AXES}
    weights = joined.get("weights", np.array(np.nan))
    has_positions = len(chunks["coordinates"]) == len(chunks["lines"])
    notes = [
        f"column {c + 1}" for c in sorted(filled - layout.columns) if not any(table.header[c:])
    ]
    unused = [*_unused_columns(table, layout), *notes]
    coordinates = joined["coordinates"] if has_positions else None
    return _Part(
        prefix,
        table,
        layout,
        joined["lines"],
        joined["values"],
        codes,
        weights,
        coordinates,
        unused,
    )


def _check_axes(table: Table, layout: columns.Layout, is_alone: bool, options: Options) -> None:
    """An axis may be left out, but not while a column of unknown meaning could be it."""
    present = {*layout.axes, *columns.parse_columns(options.columns)}
    unused = _unused_columns(table, layout) if layout.across is None else []
    unknown = [name for name in unused if not columns.is_side_column(name)]
    for axis in ("ue", "beam", "ap") if is_alone else ("ue", "beam"):
        is_one_drive = "slot" in layout.axes and layout.across is not None
        if axis not in present and (unknown or (axis == "ue" and not is_one_drive)):
            none = f", or --columns {axis}= if there is just one" if axis != "ue" else ""
            if axis == "ue" and "slot" in layout.ids:  # a drive log
                time = shorten(table.header[layout.ids["slot"]])
                none = ", or --columns ue= for one drive"
                none += f"; with --columns ue={time}, each moment is a UE"
            raise InputError(
                f"no column is clearly the {NOUNS[axis]} ({preview(table.header, 12)}); "
                f"pass --columns {axis}=NAME{none}"
            )


def _unused_columns(table: Table, layout: columns.Layout) -> list[str]:
    names = table.header if table.has_header else table.above[: len(table.header)]
    used = layout.columns
    return [name for column, name in enumerate(names) if name and column not in used]


def _describe(parts: list[_Part], options: Options) -> None:
    table, layout = parts[0].table, parts[0].layout
    for part in parts:
        if part.layout.axes != layout.axes:
            raise InputError(
                f"{part.prefix}its columns are not those of {parts[0].prefix[:-2]}; "
                "keep only the APs' tables, or choose one of a workbook with --sheet"
            )
        if layout.counted is not None and len(part.values) != len(parts[0].values):
            raise InputError(
                f"{part.prefix}it has no ids, and not as many rows as the other tables"
            )
    names = [
        repr(shorten(name)) if name and table.has_header else str(column + 1)
        for column, name in enumerate(table.header)
    ]
    facts = [f"{NOUNS[axis]} from column {names[column]}" for axis, column in layout.ids.items()]
    if layout.counted is not None:
        facts.append(f"a row per {NOUNS[layout.counted]}")
    if layout.across is None:
        facts.append(f"power from column {names[layout.powers[0]]}")
    else:
        facts.append(f"a column per {NOUNS[layout.across]}")
    if "ap" not in layout.axes:
        facts.append("AP from the name of the file or sheet")
    kind = counted(len(parts), "long table" if layout.across is None else "wide table")
    options.report(f"Source: {kind}; {', '.join(facts)}")
    if layout.is_guess and layout.across is not None:
        or_aps = "" if "ap" in layout.axes else "--axes ue,ap makes them APs, and "
        one = "".join(f",{axis}=" for axis in ("ap", "beam") if axis not in layout.ids)
        options.report(
            f"Guess: each of the columns {preview(layout.labels, 4)} is one "
            f"{NOUNS[layout.across]}; {or_aps}--columns power=NAME{one} keeps just one"
        )
    if unused := dict.fromkeys(name for p in parts for name in p.unused):
        options.report(Omission(f"Columns not used: {preview(unused)}"))


def _units(part: _Part) -> set[str]:
    table, powers = part.table, part.layout.powers
    in_header = {unit for column in powers if (unit := split_unit(table.header[column])[1])}
    return in_header.union(*(table.units[column] for column in powers))


def _per_reading(part: _Part, array: np.ndarray) -> np.ndarray:
    return np.broadcast_to(array, part.values.shape).ravel()


def _place(parts: list[_Part], index: int, with_column: bool = True) -> str:
    """Where the reading with this running number is."""
    for part in parts:
        if index < part.values.size:
            break
        index -= part.values.size
    row, column = divmod(index, part.values.shape[1])
    if with_column and part.layout.across is not None:
        return part.prefix + part.table.place(part.lines[row], part.layout.powers[column])
    return f"{part.prefix}line {part.lines[row]}"


def _index(
    parts: list[_Part], ids: dict[str, Ids], options: Options
) -> tuple[dict[str, list[str]], np.ndarray, Timeline]:
    """Each axis's labels, and each reading's flat index into `[slot, AP, UE, beam]`."""
    labels, at, table, layout = {}, {}, parts[0].table, parts[0].layout
    for axis in AXES:
        codes = np.concatenate([_per_reading(part, part.codes[axis]) for part in parts])

        def place(code: int, codes: np.ndarray = codes, axis: str = axis) -> str:
            return _place(parts, int(np.argmax(codes == code)), axis == layout.across)

        usual = np.bincount(codes), place, options.report
        if axis == "slot":
            name = table.header[layout.ids[axis]] if axis in layout.ids else ""
            times = read_times(ids[axis], name, options.slot_s is not None, *usual)
            positions = times.positions
        else:
            labels[axis], positions = ids[axis].resolve(*usual)
        at[axis] = positions.astype(np.int32)[codes]
    are_drives = layout.drive is not None or layout.counted == "slot"
    timeline = arrange(times, at, labels["ue"], are_drives, options)
    slots = timeline.fields.get("slot_labels") or list(map(str, range(timeline.num_slots)))
    labels = {"slot": slots} | labels | {"ue": timeline.fields["ue_labels"]}
    cells = timeline.slot.astype(np.int64)
    for axis, index in ("ap", at["ap"]), ("ue", timeline.ue), ("beam", at["beam"]):
        cells *= len(labels[axis])
        cells += index
    num_slots, num_aps, num_ues, num_beams = sizes = [len(names) for names in labels.values()]
    if is_too_sparse(sizes, len(cells)):
        claim = " x ".join(counted(len(names), NOUNS[axis]) for axis, names in labels.items())
        raise InputError(
            f"its {len(cells):,} readings would be spread over {claim}, past the size limit for "
            "so few; if a column is misread, correct it with --columns (slot= for no slots)"
        )
    check_size(num_aps, num_ues, num_beams, num_slots)
    return labels, cells, timeline


def _averaged(values_dbm: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each reading replaced by the mean power of its cell. Empty readings do not count."""
    _, group = np.unique(cells, return_inverse=True)
    is_given = ~np.isnan(values_dbm)
    sums_mw = np.bincount(group, np.where(is_given, 10 ** (values_dbm / 10), 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(sums_mw / np.bincount(group, is_given))[group]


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
    average = ", --average them" if what == "readings" else ""
    raise InputError(
        f"{place(first)} and {place(second)} give different {what} for {who} ({both}); "
        f"remove one{average}, or name a column that tells them apart with --columns slot=NAME "
        "or drive=NAME"
    )
