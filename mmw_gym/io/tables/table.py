"""Delimited text as people save it, down to rows of cells and numbers."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mmw_gym.io.messages import counted, preview, shorten
from mmw_gym.io.tables.cells import UNITS, clean, parse_number
from mmw_gym.io.tables.text import TextOptions, open_text
from mmw_gym.io.tables.workbooks import Sheet
from mmw_gym.support.errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEADER_SEARCH_LINES = 100
_BLOCK_CHARACTERS = 200_000
_END = "\uffff"  # no text has it, so only a quote that is still open reads this far
_UNIT_CELL = re.compile(rf"[(\[]?({UNITS}|m|s|ms|-|#|id|index)?[)\]]?", re.IGNORECASE)
_THOUSANDS_OR_DECIMAL = {mark: re.compile(rf"\s*[1-9]\d?\d?[{mark}]\d{{3}}\s*") for mark in ".,"}
_NOT_DATA = re.compile(
    r"#(?![A-Z/0]+[!?]|N/A)|//|%"  # a comment, which a spreadsheet's error is not
    r"|(?i:(grand |sub)?total:?|sum|mean|average|avg|median)(?: ?\((?i:dbm?)\))?$"
)
_DECIMAL = re.compile(r"(?:^|[,;\t])-?\d+[.,]\d")
_HOLDS_DATA = re.compile(r"^[-+]?\d|[,;\t|]\s*-?\d|\s-\d|\n")
_RULE = re.compile(r"[-=:+|_ ]*")


class NoHeaderError(InputError):
    """The text is no table of the wanted kind."""


class Table:
    """A header and the rows below it.

    Args:
        score: How much a row of cells looks like the wanted header; 0 for not at all.
        wanted: Describes that header, for the message when there is none.
        may_lack_header: Read bare rows of numbers too, and name their columns by number.

    Attributes:
        header: The columns' names, and `has_header` whether the file gave them.
        above: The cells of the line above the header, or above the first of the bare rows.
        units: By column, the units found inside cells so far, as in "-66 dBm", in lower case.
    """

    def __init__(
        self,
        source: Path | Sheet,
        options: TextOptions,
        score: Callable[[list[str]], int],
        wanted: str,
        may_lack_header: bool = False,
    ) -> None:
        self._name, self._report = source.name, options.report
        is_file = isinstance(source, Path)
        self._text = (
            open_text(source, options) if isinstance(source, Path) else io.StringIO(source.text)
        )
        first_lines = list(itertools.islice(self._text, _HEADER_SEARCH_LINES))
        if not any(line.strip() for line in first_lines):
            raise InputError("it is empty")
        found = _find_header(first_lines, ",;\t|" if is_file else "\t", score)
        if is_file and found is None:
            found = _find_header(first_lines, " ", score)
        bare = _find_bare_row(first_lines) if may_lack_header else None
        if (
            found
            and bare
            and bare[0] < found[0]
            and score(_split(first_lines[found[0]], found[1])) == 1
        ):
            found = None  # that was a row whose first cell is empty
        self.has_header = found is not None
        if (found := found or bare) is None:
            first = shorten(next(line.strip() for line in first_lines if line.strip()))
            raise NoHeaderError(f"found no header (it starts {first!r}); expected {wanted}")
        index, self._separator = found
        self._skipped = [n + 1 for n, line in enumerate(first_lines[:index]) if line.strip()]
        above = first_lines[index - 1] if index else ""
        self.above = list(map(clean, _split(above, self._separator)))
        cells = _split(first_lines[index], self._separator)
        self._written_header = cells if self.has_header else None
        self.header = list(map(clean, cells) if self.has_header else map(str, range(len(cells))))
        self.units: list[set[str]] = [set() for _ in self.header]
        self._lines_above = index + self.has_header
        below = first_lines[index + 1 :] if self.has_header else []
        if below and self._take_units_row(_split(below[0], self._separator)):
            self._lines_above += 1
        self._first_block = first_lines[self._lines_above :]

    def chunks(self) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
        """The data rows, some at a time: their line numbers, and their cells by column."""
        has_rows, block = False, self._first_block + self._text.readlines(_BLOCK_CHARACTERS)
        while block:
            lines, columns = self._split_regular(block) or self._split_any(block)
            if lines:
                has_rows = True
                yield lines, columns
            block = self._text.readlines(_BLOCK_CHARACTERS)
        if not has_rows:
            hint = " (a line that starts with # is a comment)" if self._skipped else ""
            raise InputError(f"it has a header but no rows of data{hint}")
        if self._skipped:
            self._report(
                f"Skipped: {counted(len(self._skipped), 'title, note or total line')} "
                f"in {self._name} ({preview(self._skipped)})"
            )

    def numbers(self, cells: Sequence[str], lines: Sequence[int], column: int) -> np.ndarray:
        """The cells of a column as float64; NaN where one is empty."""
        for texts in (cells, (cell.replace(",", ".") or "nan" for cell in cells)):
            with contextlib.suppress(ValueError):
                return np.fromiter(map(float, texts), np.float64, len(cells))
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row], unit = parse_number(cell)
            except ValueError:
                raise InputError(
                    f"{self.place(lines[row], column)}: {shorten(cell)!r} is not a number; "
                    "correct it or leave the cell empty"
                ) from None
            if unit:
                self.units[column].add(unit)
        return values

    def amounts(self, cells: Sequence[str], lines: Sequence[int], column: int) -> np.ndarray:
        """Like `numbers`, for values that may pass 1000, where a mark may separate thousands."""
        unclear = _THOUSANDS_OR_DECIMAL["." if self._separator == ";" else ","]
        for line, cell in zip(lines, cells, strict=True):
            if unclear.fullmatch(cell):
                raise InputError(
                    f"{self.place(line, column)}: the mark in {cell!r} may separate thousands or "
                    "decimals; leave it out, or add a 0 at the end of a decimal"
                )
        return self.numbers(cells, lines, column)

    def place(self, line: int, column: int) -> str:
        name = self.header[column] if self.has_header else ""
        return f"line {line}, column {repr(shorten(name)) if name else column + 1}"

    def _split_regular(self, block: list[str]) -> tuple[Sequence[int], list[Sequence[str]]] | None:
        """Split lines without visiting each, if all are full rows of data with no quotes."""
        text, separator, width = "".join(block), self._separator, len(self.header)
        if '"' in text or separator == " ":
            return None
        cells = text.replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
        if len(cells) != len(block) * (width + 1) or set(cells[width :: width + 1]) != {"\n"}:
            return None
        columns: list[Sequence[str]] = [cells[column :: width + 1] for column in range(width)]
        if self.header[0] in columns[0]:
            return None
        for first in {cell.strip() for cell in columns[0] if not "0" <= cell < ":"}:  # no number
            if _RULE.fullmatch(first) or _NOT_DATA.match(first) or first == self.header[0]:
                return None
        self._lines_above += len(block)
        return range(self._lines_above - len(block) + 1, self._lines_above + 1), columns

    def _split_any(self, block: list[str]) -> tuple[Sequence[int], list[Sequence[str]]]:
        """Split lines one by one. A quoted cell may run on past the block."""
        reader = _reader(itertools.chain(block, self._text, _END), self._separator)
        lines, rows, read = [], [], 0
        while read < len(block):
            line = self._lines_above + read + 1
            try:
                row = next(reader)
            except csv.Error:
                row = list(_END)
            if row and row[-1].endswith(_END):
                raise InputError(f"line {line} has a quote that is never closed, or a huge cell")
            if self._mend(row, line):
                lines.append(line)
                rows.append(row)
            read = reader.line_num
        self._lines_above += read
        return lines, list(zip(*rows, strict=True))

    def _take_units_row(self, row: list[str]) -> bool:
        """Fold a row of units into the header."""
        cells = [clean(cell) for cell in row]
        if not any(cells) or not all(map(_UNIT_CELL.fullmatch, cells)):
            return False
        for column, cell in enumerate(cells[: len(self.header)]):
            if re.fullmatch(f"{UNITS}|m?s", unit := cell.strip("()[]"), re.IGNORECASE):
                self.header[column] += f" ({unit})"
        return True

    def _mend(self, row: list[str], line: int) -> bool:
        """Bring a row to the header's width, in place. Returns whether it holds data."""
        first = row[0].strip() if row else ""
        if not first[:1].isalnum() and _RULE.fullmatch("".join(row).strip()):
            return False
        is_note = len(row) == 1 and not _HOLDS_DATA.search(first)
        if is_note or _NOT_DATA.match(first) or row == self._written_header:
            self._skipped.append(line)
            return False
        width = len(self.header)
        if len(row) == 1 or (len(row) > width and "".join(row[width:]).strip()):
            separator = _SEPARATORS[self._separator]
            raise InputError(
                f"line {line} has {counted(len(row), 'cell')} but the header has {width}; cells "
                f"are separated by {separator}, so quote any that contain {separator}"
            )
        if len(row) != width:
            row[:] = [*row, *[""] * width][:width]
        return True


def tables_in(folder: Path, suffixes: Sequence[str] = TABLE_SUFFIXES) -> list[Path]:
    """A folder's tables, without hidden files, lock files and notes."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~"))]
    for suffix in suffixes:
        if tables := [path for path in files if path.suffix.lower() == suffix and path.is_file()]:
            return tables
    return []


def _reader(lines: Iterator[str], separator: str) -> "Reader":
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.lstrip("#% ")
    try:
        return next(_reader(iter([line]), separator), [])
    except csv.Error:
        return []


def _find_bare_row(lines: list[str]) -> tuple[int, str] | None:
    """The index and the separator of the first line that holds mostly numbers."""
    for index, line in enumerate(lines):
        # Of equals the first wins, and a comma may be a decimal mark.
        shares = {separator: _share_of_numbers(_split(line, separator)) for separator in ";\t|, "}
        best = max(shares, key=shares.__getitem__)
        if shares[best] > 0.5 and not _NOT_DATA.match(line.strip()):
            return index, best
    return None


def _share_of_numbers(cells: list[str]) -> float:
    filled = [cell for cell in cells if clean(cell)]
    return sum(map(_is_number, filled)) / len(filled) if len(filled) > 1 else 0


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def _find_header(
    lines: list[str], separators: str, score: Callable[[list[str]], int]
) -> tuple[int, str] | None:
    """The index and the separator of the first line that scores best."""
    best, best_score = None, 0
    for index, line in enumerate(lines):
        if best_score > 1 and len(_DECIMAL.findall(line)) > 1:
            break  # the data has begun
        for separator in separators:
            if separator in line:
                cells = [clean(cell) for cell in _split(line, separator)]
                if cells and (points := score(cells)) > best_score:
                    best, best_score = (index, separator), points
    return best
