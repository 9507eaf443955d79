"""One cell of a table, however it was typed."""

import math
import re
import unicodedata

EMPTY_WORDS = frozenset(["", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null"])
UNITS = "dbm|dbw|dbi|db|mw|w|watts?|deg|degrees?|°|rad|radians?"
_NUMBER_WITH_UNIT = re.compile(rf"(.*[\d.])\s*({UNITS})")
_GROUPED = re.compile(r"\d{1,3}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def clean(cell: str) -> str:
    """A cell without padding, invisible marks, full-width forms or typographic minus signs."""
    if not cell.isascii():
        cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell)
    return cell.strip()


def parse_number(cell: str) -> tuple[float, str | None]:
    """The number (NaN if empty) and any unit after it. A lone comma is a decimal mark."""
    text, unit = clean(cell).lower().removeprefix("'"), None
    if text in EMPTY_WORDS:
        return math.nan, None
    if match := _NUMBER_WITH_UNIT.fullmatch(text):
        text, unit = match[1], match[2]
    if (match := _GROUPED.fullmatch(text)) and not re.fullmatch(r"\d+[.,]\d+", text):
        text = text.replace(match[1], "")
    if match := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):  # negatives as ledgers write them
        text = f"-{match[1] or match[2]}"
    return float(text.replace(",", ".").replace("∞", "inf")), unit
