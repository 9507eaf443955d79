"""Dates as they are written in different countries."""

import re
from collections.abc import Sequence
from datetime import date

_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})(?!\d)(.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WITH_MONTH_NAME = (
    re.compile(rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?=\d{{4}})", re.IGNORECASE),
    re.compile(rf"{_MONTH} (?P<day>\d\d?),? (?=\d{{4}})", re.IGNORECASE),
)


def year_first(texts: Sequence[str]) -> list[str]:
    """The texts, with dates such as 04.03.2025 written as 2025-03-04 so that they sort.

    With dots the day comes first. Slashes and dashes are used in both orders, so they are
    rewritten only if the dates, taken together, leave one reading.
    """
    texts = list(map(_number_month, texts))
    matches = {text: match for text in texts if (match := _YEAR_LAST.fullmatch(text))}
    readings = [_read(matches, day=1, month=3)]
    if any(match[2] != "." for match in matches.values()):
        readings.append(_read(matches, day=3, month=1))
    valid = [reading for reading in readings if reading]
    rewritten = valid[0] if valid and valid[0] == valid[-1] else {}
    return [rewritten.get(text, text) for text in texts]


def _number_month(text: str) -> str:
    """Write "4 March 2025" and "Mar 4, 2025" as "4.3.2025"."""
    for pattern in _WITH_MONTH_NAME:
        if match := pattern.match(text):
            month = _MONTHS.index(match["month"].lower()) + 1
            return f"{match['day']}.{month}.{text[match.end() :]}"
    return text


def _read(matches: dict[str, re.Match[str]], day: int, month: int) -> dict[str, str]:
    """Empty if any date is impossible in this order."""
    try:
        return {
            text: f"{date(int(match[4]), int(match[month]), int(match[day]))}{match[5]}"
            for text, match in matches.items()
        }
    except ValueError:
        return {}
