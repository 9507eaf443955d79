"""The sheets of an Excel workbook, as text that reads like any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from mmw_gym.io.messages import preview, shorten
from mmw_gym.io.tables.text import MAX_TEXT_BYTES
from mmw_gym.support.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_SMALL_BYTES = 10_000_000
_MOST_INFLATION = 200  # a sheet of numbers inflates about 10 times
_MAX_ROWS = 1_048_576  # Excel's own limit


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
            budget = _Budget(zipfile.ZipFile(file), path.stat().st_size)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if name is not None:
                chosen = [s for s in book.worksheets if s.title.casefold() == str(name).casefold()]
                if not chosen:
                    raise InputError(f"--sheet {name!r} is not one of {preview(book.sheetnames)}")
            sheets = []
            for sheet in chosen:
                sheet.reset_dimensions()  # the stated size may be wrong
                text = _as_text(sheet.iter_rows(values_only=True), budget)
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


def _as_text(rows: Iterable[tuple[object, ...]], budget: _Budget) -> str:
    text, width = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows, 1):
        cells = [" ".join(str(cell).split()) if cell is not None else "" for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        written = writer.writerow(cells + [""] * (width - len(cells)) if cells else [])
        budget.spend(max(written, len(row)), number)
    return text.getvalue()
