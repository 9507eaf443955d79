"""The sheets of an Excel workbook, as text that reads like any other table."""

import posixpath
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mmw_gym.io.messages import preview, shorten
from mmw_gym.io.tables.text import MAX_TEXT_BYTES
from mmw_gym.support.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_SMALL_BYTES = 10_000_000
_MOST_INFLATION = 200  # a sheet of numbers inflates about 10 times
_MAX_ROWS = 1_048_576  # Excel's own limit
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,9}):[A-Z]{1,3}(\d{1,9})"')
# A formula whose saved value is empty text has the type "str".
_UNSAVED_FORMULA = re.compile(
    rb'<c r="(\w{1,12})"(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Sheet(NamedTuple):
    """`text` has a line for each row, with tabs between the cells."""

    name: str
    text: str


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES


def read_sheets(path: Path, name: str | None = None) -> list[Sheet]:
    """The visible, filled sheets, or the one called `name`. A formula gives its value."""
    import openpyxl  # slow to import

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            archive = zipfile.ZipFile(file)
            budget = _Budget(archive, path.stat().st_size)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if name is not None:
                chosen = [s for s in book.worksheets if s.title.casefold() == str(name).casefold()]
                if not chosen:
                    raise InputError(f"--sheet {name!r} is not one of {preview(book.sheetnames)}")
            sheets, parts = [], _sheet_parts(archive)
            for sheet in chosen:
                sheet.reset_dimensions()  # the stated size may be wrong
                xml = archive.read(parts[sheet.title])
                _refuse_unsaved_formula(xml, sheet.title)
                text = _as_text(_unmerged(sheet.iter_rows(values_only=True), xml), budget)
                sheets.append(Sheet(shorten(sheet.title), text))
        except InputError:
            raise
        except Exception as error:  # openpyxl raises all kinds for a damaged file
            raise InputError(
                f"it is damaged, locked by a password or not a workbook ({shorten(str(error))})"
            ) from error
    if not (sheets := [sheet for sheet in sheets if sheet.text.strip()]):
        raise InputError("it is empty")
    return sheets


class _Budget:
    """Keeps the work in proportion to the file, however it inflates or wherever its cells lie."""

    def __init__(self, archive: zipfile.ZipFile, size_bytes: int) -> None:
        inflated_bytes = sum(entry.file_size for entry in archive.infolist())
        most_bytes = min(max(_SMALL_BYTES, _MOST_INFLATION * size_bytes), MAX_TEXT_BYTES)
        if inflated_bytes > most_bytes:
            raise InputError(
                f"it would inflate to {inflated_bytes:,} bytes, past the size limit of "
                f"{most_bytes:,} for a workbook of its size"
            )
        self._left = max(_SMALL_BYTES, 2 * inflated_bytes)

    def spend(self, num_characters: int, row: int) -> None:
        self._left -= num_characters
        if self._left < 0 or row > _MAX_ROWS:
            raise InputError(
                f"row {row:,} takes it past the size limit; delete the cells far from the table"
            )


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where each sheet's XML lies. As it streams, openpyxl shows no merged cells or formulas."""

    def targets(part: str) -> dict[tuple[str, str], str]:
        folder, name = posixpath.split(part)
        links = ElementTree.fromstring(
            archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))
        )
        return {
            (key, link.attrib[key].rpartition("/")[2]): posixpath.normpath(
                posixpath.join("/", folder, link.attrib["Target"])
            )[1:]
            for link in links
            for key in ("Id", "Type")
        }

    book = targets("")["Type", "officeDocument"]
    parts = targets(book)
    return {
        sheet.attrib["name"]: parts["Id", value]
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheets/{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }


def _refuse_unsaved_formula(xml: bytes, name: str) -> None:
    if match := _UNSAVED_FORMULA.search(xml):
        raise InputError(
            f"cell {match[1].decode()} of sheet {shorten(name)} has a formula with no saved value; "
            "open the workbook in Excel or LibreOffice, and save it"
        )


def _unmerged(rows: Iterable[tuple[object, ...]], xml: bytes) -> Iterator[Sequence[object]]:
    """A cell that is merged downward gives its value to each of its rows."""
    from openpyxl.utils import column_index_from_string

    starting = defaultdict(list)
    for letters, first, last in _MERGED.findall(xml):
        starting[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    held: dict[int, tuple[int, object]] = {}
    for number, row in enumerate(rows, 1):
        held = {column: cell for column, cell in held.items() if cell[0] >= number}
        held |= {c: (last, row[c]) for c, last in starting.get(number, ()) if c < len(row)}
        cells = list(row)
        if held and any(cell is not None for cell in row):
            cells += [None] * (max(held) + 1 - len(cells))
            for column, (_, value) in held.items():
                cells[column] = value
        yield cells


def _as_text(rows: Iterable[Sequence[object]], budget: _Budget) -> str:
    """Every filled row is as wide as the widest, so that a note beside the table has a column."""
    lines, widths = [], []
    for number, row in enumerate(rows, 1):
        cells = [" ".join(str(cell).split()) if cell is not None else "" for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        lines.append(
            "\t".join('"{}"'.format(c.replace('"', '""')) if '"' in c else c for c in cells)
        )
        widths.append(len(cells))
        budget.spend(max(len(lines[-1]) + 1, len(row)), number)
    widest = max(widths, default=0)
    padding = [widest - width if width else 0 for width in widths]
    budget.spend(sum(padding), widths.index(widest) + 1 if widths else 0)
    return "".join(line + "\t" * tabs + "\n" for line, tabs in zip(lines, padding, strict=True))
