"""A simulator's text output, in which each line says what the next ones hold."""

import math
import re
from pathlib import Path

from mmw_gym.io.messages import shorten
from mmw_gym.io.tables.text import TextOptions, open_text
from mmw_gym.support.errors import InputError

_WHOLE = re.compile(r"\d{1,9}")


class Records:
    """The lines in turn, split at spaces or commas, without empty lines and `#` comments.

    Each method is told `what` it expects, for the message, and how many fields it allows.
    """

    def __init__(self, path: Path, options: TextOptions) -> None:
        lines = enumerate(open_text(path, options), 1)
        split = ((number, line.replace(",", " ").split()) for number, line in lines)
        self._rows = (row for row in split if row[1] and not row[1][0].startswith("#"))
        self._next = next(self._rows, None)
        self._line = 0
        self._fields: list[str] = []

    def has_more(self) -> bool:
        return self._next is not None

    def take(self, what: str, *lengths: int) -> list[str]:
        if self._next is None:
            fault = f"cut short after line {self._line}" if self._line else "empty"
            raise InputError(f"it is {fault}; expected {what}")
        (self._line, self._fields), self._next = self._next, next(self._rows, None)
        if lengths and len(self._fields) not in lengths:
            raise self.error(what)
        return self._fields

    def numbers(self, what: str, *lengths: int) -> list[float]:
        fields = self.take(what, *lengths)
        try:
            values = list(map(float, fields))
        except ValueError:
            raise self.error(what) from None
        if not math.isfinite(sum(values)):
            raise self.error(what)
        return values

    def whole(self, what: str, *lengths: int) -> list[int]:
        if not all(map(_WHOLE.fullmatch, self.take(what, *lengths))):
            raise self.error(what)
        return list(map(int, self._fields))

    def error(self, what: str) -> InputError:
        """Says that the line last taken is not `what`."""
        found = shorten(" ".join(self._fields[:30]))
        return InputError(f"line {self._line} has {found!r}; expected {what}")
