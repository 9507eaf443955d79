"""From the ids in a user's file to positions along an axis, and back."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from itertools import count

import numpy as np

from mmw_gym.io.messages import Report, counted, preview, shorten
from mmw_gym.io.tables.cells import EMPTY_WORDS, clean
from mmw_gym.io.tables.dates import year_first
from mmw_gym.support.errors import InputError

NOUNS = {"slot": "slot", "ap": "AP", "ue": "UE", "beam": "beam"}
AXES = tuple(NOUNS)
MAX_LABEL_LENGTH = 200

Selection = str | int | Iterable[str | int]

_NUMBER = re.compile(r"[-+]?\d{1,200}([.,]\d+)?(e[-+]\d\d?)?", re.IGNORECASE)
_LOCAL_DATE = re.compile(r"^\d{1,2}[/.-]\w+[/.-]\d|\d\s*[ap]m$|^[a-z]{3} \d+,", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(min(imum)?|max(imum)?|best|worst|peak|strongest|weakest|mean|average|avg|median|total|sum"
    r"|std ?(dev)?|st\.? ?dev\.?|standard deviation|variance|range|count)"
    r"( (beam|value|power|rss\w?|rsrp|dbm?))*( ?[(\[].*)?:?"
)
_FEWEST_OF_RANGE = 0.75  # ids that fill this much of 0..N or 1..N are indices
_HUGE_INDEX = 1_000_000


class Ids:
    """Collects the ids along one axis. Each spelling gets a code, in the order first seen."""

    def __init__(self, axis: str) -> None:
        self.axis, self._noun = axis, NOUNS[axis]
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)

    def encode(self, cells: Sequence[str]) -> np.ndarray:
        return np.fromiter(map(self._codes.__getitem__, cells), np.int32, len(cells))

    def spellings(self) -> list[str]:
        """Of each code."""
        return list(map(str.strip, map(partial(unicodedata.normalize, "NFC"), self._codes)))

    def resolve(
        self, uses: np.ndarray, place: Callable[[int], str], report: Report
    ) -> tuple[list[str], np.ndarray]:
        """The labels in order, and each code's position among them.

        The order does not depend on that of the rows: numbers rise, and "UE 2" precedes "UE 10".

        Args:
            uses: `[code]`, how many readings have each code.
            place: Says where a code first appears.
        """
        spellings = self.spellings()
        texts = year_first(spellings) if self.axis == "slot" else spellings
        for code, text in enumerate(texts):
            if problem := self._problem_with(text):
                raise InputError(
                    f"{place(code)}: the {self._noun} {shorten(spellings[code])!r} {problem}"
                )
        apart = clashing_numbers(spellings)
        keys = [label_key(text, apart) for text in texts]
        if apart:
            alike = sorted(text for text in spellings if label_key(text) in apart)
            report(f"Kept apart, though equal as numbers: {self._noun} {preview(alike)}")
        labels: dict[float | str, str] = {}
        totals: defaultdict[float | str, int] = defaultdict(int)
        for code in np.argsort(-uses, kind="stable").tolist():
            key = keys[code]
            label = labels.setdefault(key, _tidy(spellings[code], key))
            totals[key] += int(uses[code])
            if isinstance(key, str) and label != spellings[code]:
                report(f"Same {self._noun}: {preview([label, spellings[code]])}")
        if (stray := _find_stray(totals)) is not None:
            others = sorted((text for key, text in labels.items() if key != stray), key=_order)
            raise InputError(
                f"{place(keys.index(stray))}: the {self._noun} {shorten(labels[stray])!r} is out "
                f"of line with the others ({preview(others)}); correct or remove it or, if it is "
                f"meant, write every id in the form {self._noun}7"
            )
        if skipped := _skipped_indices(list(labels)):
            report(f"No rows for {counted(len(skipped), self._noun)}: {preview(skipped)}")
            labels |= {index: str(index) for index in skipped}
        ordered = sorted(labels, key=_order)
        positions = {key: position for position, key in enumerate(ordered)}
        return [labels[key] for key in ordered], np.array([positions[key] for key in keys])

    def _problem_with(self, text: str) -> str | None:
        if text.lower() in EMPTY_WORDS or re.fullmatch(r"#[A-Z/0]+[!?]|[-+]?[Ii]nf(inity)?", text):
            return "is missing; every row needs one"
        if len(text) > MAX_LABEL_LENGTH or "\n" in text:
            return f"is not one line of at most {MAX_LABEL_LENGTH} characters; is a quote open?"
        if self.axis == "slot" and _LOCAL_DATE.search(text):
            return "has no clear order; write numbers, 31.01.2025 or 2025-01-31 14:00:00"
        return None


def label_key(text: str, apart: Collection[float] = ()) -> float | str:
    """What two spellings of one id share: "07" and "7.0", or "Beam 1" and "beam_1".

    The numbers in `apart` keep their spelling.
    """
    text = clean(text)
    if _NUMBER.fullmatch(text):
        whole = re.fullmatch(r"([-+]?\d+)([.,]0+)?", text)
        number = int(whole[1]) if whole else float(text.replace(",", "."))
        if number in apart:
            return text.replace(",", ".")
        return int(number) if number % 1 == 0 else number
    words = re.sub(r"[\s_]+", " ", text.casefold())
    return re.sub(r"(?<=[^\W\d]) (?=\d)", "", words)


def clashing_numbers(texts: Iterable[str]) -> set[float]:
    """The fractions that are written in two ways. "1.1" and "1.10" may be sectors 1 and 10."""
    spellings = {clean(text).replace(",", ".") for text in texts if not text.isdigit()}
    counts = Counter(map(label_key, spellings))
    return {key for key, times in counts.items() if isinstance(key, float) and times > 1}


def select(labels: Sequence[str], wanted: Selection | None, flag: str) -> list[int]:
    """The positions of the wanted labels, rising. "3", "1-5" and "P*" also find "Point 3"."""
    if wanted is None:
        return list(range(len(labels)))
    if isinstance(wanted, str):
        wanted = [wanted] if wanted in labels else wanted.split(",")
    apart = clashing_numbers(labels)
    by_key = {label_key(label, apart): position for position, label in enumerate(labels)}
    by_text = {label: position for position, label in enumerate(labels)}
    numbers = np.array([last_number(label) for label in labels])
    chosen: set[int] = set()
    for item in [wanted] if isinstance(wanted, int | np.integer) else wanted:
        text = clean(str(item))
        if (position := by_text.get(text, by_key.get(label_key(text, apart)))) is not None:
            chosen.add(position)
            continue
        if text.endswith("*") and (alike := _starting_with(labels, text[:-1])):
            chosen.update(alike)
            continue
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
        low, high = (float(span[1]), float(span[2] or span[1])) if span else (1, 0)
        inside = np.flatnonzero((numbers >= low) & (numbers <= high))
        if len(inside) == 0:
            raise InputError(f"{flag} names {text!r}, but the source has only {preview(labels)}")
        if len(set(numbers[inside])) < len(inside):
            names = preview(labels[position] for position in inside.tolist())
            raise InputError(f"a number in {flag} {text} fits several of {names}; give full names")
        chosen.update(inside.tolist())
    if not chosen:
        raise InputError(f"{flag} names nothing; the source has {preview(labels)}")
    return sorted(chosen)


def _starting_with(labels: Sequence[str], start: str) -> list[int]:
    return [at for at, label in enumerate(labels) if label.casefold().startswith(start.casefold())]


def last_number(label: str) -> float:
    """The last run of digits in a label; NaN if it has none."""
    match = re.search(r"(\d+)\D*$", label)
    return float(match[1]) if match else math.nan


def _tidy(text: str, key: float | str) -> str:
    return str(key) if isinstance(key, int) and not text.isdigit() else text


def _order(key: float | str) -> tuple[object, ...]:
    if not isinstance(key, str):
        return 0, key
    if _NUMBER.fullmatch(key):
        return 0, float(key), key
    parts = re.split(r"(\d+(?:\.\d+)?)", key)
    return 1, [float(part) if index % 2 else part for index, part in enumerate(parts)], key


def _are_indices(keys: Sequence[float | str]) -> bool:
    whole = [key for key in keys if isinstance(key, int)]
    if not whole or len(whole) < len(keys) or min(whole) not in (0, 1):
        return False
    return len(whole) / (max(whole) - min(whole) + 1) >= _FEWEST_OF_RANGE


def _skipped_indices(keys: Sequence[float | str]) -> list[int]:
    """An index that no row has keeps its place, so that positions still match the user's."""
    if not _are_indices(keys):
        return []
    present = set(map(int, keys))
    return [index for index in range(min(present), max(present)) if index not in present]


def _find_stray(uses: dict[float | str, int]) -> float | str | None:
    """An id that looks like a slip, given how many readings each id has.

    That is a row of statistics, such as "Best". Among indices, it is also a huge number, or any
    other id that has at most half the usual readings.
    """
    unnumbered = {key for key in uses if isinstance(key, str) and not key[-1:].isdigit()}
    summaries = set(filter(_SUMMARY.fullmatch, unnumbered))
    if summaries != unnumbered:  # where other ids are names too, "Max" is a person
        summaries -= {"min", "max"}
    if 0 < len(summaries) < len(uses):
        return min(summaries)
    near = [key for key in uses if isinstance(key, int) and 0 <= key < 10 * len(uses)]
    if 2 * len(near) < len(uses) or not _are_indices(near):
        return None
    usual = np.median([uses[key] for key in near])
    for key in sorted(uses.keys() - set(near), key=_order):
        if uses[key] <= usual / 2 or (not isinstance(key, str) and abs(key) >= _HUGE_INDEX):
            return key
    return None
