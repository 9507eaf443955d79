"""A column of times or of slot numbers, put in order."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mmw_gym.io.messages import Report, preview
from mmw_gym.io.tables.dates import year_first
from mmw_gym.io.tables.labels import Ids
from mmw_gym.io.tables.names import time_unit_s
from mmw_gym.support.errors import InputError

_STAMP = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]*)?(?:(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?))?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_HOUR_S, _DAY_S = 3600, 86_400
_SMALLEST_COUNTER = 256


class Times(NamedTuple):
    """The distinct times of a column.

    Attributes:
        labels: In order, and `positions` `[code]` each spelling's place among them.
        seconds: `[label]`, from the first, if the column says how long its steps are.
        is_clock: Whether a clock wrote them, so that one sweep may have several.
    """

    labels: list[str]
    positions: np.ndarray
    seconds: np.ndarray | None
    is_clock: bool


def read_times(
    ids: Ids,
    name: str,
    has_slot_s: bool,
    uses: np.ndarray,
    place: Callable[[int], str],
    report: Report,
) -> Times:
    """Order the ids of the column `name`. The last three arguments are as for `Ids.resolve`."""
    texts, unit_s = ids.spellings(), time_unit_s(name)
    is_clock = unit_s is not None
    if (values := _numbers(texts)) is not None:
        is_whole = not (values % 1).any()
        if is_whole:
            _refuse_wrapped_counter(values, place)
        elif is_clock and not unit_s and has_slot_s:
            unit_s = 1.0
            report(
                f"Guess: the column {name!r} is in seconds; a name such as time_ms says otherwise"
            )
        if not is_clock and not (is_whole and np.ptp(values) == len(values) - 1):
            values = None  # slot numbers with gaps or strays are judged like other ids
    elif (stamps := _stamps(texts)) is not None:
        (values, unit_s), is_clock = stamps, True
    if values is not None:
        distinct, first, positions = np.unique(values, return_index=True, return_inverse=True)
        seconds = (distinct - distinct[0]) * unit_s if unit_s else None
        return Times([texts[code] for code in first.tolist()], positions, seconds, is_clock)

    labels, positions = ids.resolve(uses, place, report)
    forms = {re.sub(r"[\d\s_.,+-]+", "", label.casefold()) for label in labels}
    if len(forms) > 1 and _numbers(texts) is None:  # as weekdays, which no sorting puts in order
        order = np.array(list(dict.fromkeys(positions.tolist())))
        labels, positions = [labels[index] for index in order], order.argsort()[positions]
        report(f"Guess: the slots ({preview(labels, 4)}) follow in the order of the rows")
    return Times(labels, positions, None, is_clock)


def _numbers(texts: Sequence[str]) -> np.ndarray | None:
    with suppress(ValueError):
        values = np.fromiter((float(text.replace(",", ".")) for text in texts), float, len(texts))
        return values if np.isfinite(values).all() else None
    return None


def _refuse_wrapped_counter(values: np.ndarray, place: Callable[[int], str]) -> None:
    """Such as NR's frame number. `values` are in the order in which they first appear."""
    steps = np.diff(values)
    if len(falls := np.flatnonzero(steps < 0)) != 1:
        return
    before, after = values[falls[0] :][:2]
    period = 2 ** np.ceil(np.log2(max(before + 1, 1)))
    if period >= _SMALLEST_COUNTER and 0 < period - before + after <= 2 * max(steps.max(), 1):
        raise InputError(
            f"{place(falls[0] + 1)}: the slot falls from {before:g} to {after:g}, as a counter "
            f"that wraps would; add {period:g} to those after a wrap, or else sort the rows"
        )


def _stamps(texts: Sequence[str]) -> tuple[np.ndarray, float] | None:
    """Dates or times of day in microseconds, and the seconds in that unit: 0 if it is unsure."""
    has_dates = _ISO.match(texts[0]) and min(map(len, texts)) >= len("2025-01-31")
    if has_dates and (values := _microseconds(texts)) is not None:
        return values, 1e-6
    if len(texts[0]) > 7 and texts[0][2] == texts[0][5] == ":":
        values = _microseconds([f"1970-01-01T{text}" for text in texts])
        if values is not None:
            return _unwrap(values, _DAY_S), 1e-6
    rewritten, kinds = [], set()
    for text in year_first(texts):
        if not (match := _STAMP.fullmatch(text)) or not (match[1] or match[5]):
            return None
        year, month, day, *clock, zone = match.groups("")
        # Without a date, 10:30 may be hours or minutes. Either way it sorts alike.
        has_hours = bool(clock[0] or year)
        hour, minute, second = clock if clock[0] or not year else (*clock[1:], "")
        whole, _, fraction = second.replace(",", ".").partition(".")
        kinds.add("date" if year else "day" if has_hours else "hour" if fraction else "either")
        rewritten.append(
            f"{year or 1970}-{month or 1:0>2}-{day or 1:0>2}T{hour:0>2}:{minute:0>2}:{whole:0>2}."
            f"{fraction or 0}{zone.replace('UTC', '')}"
        )
    if (values := _microseconds(rewritten)) is None or ("date" in kinds and len(kinds) > 1):
        return None
    if kinds == {"either"}:
        return _unwrap(values, _HOUR_S if values.max() >= 24 * 60e6 else 24 * 60), 0.0
    return values if "date" in kinds else _unwrap(
        values, _DAY_S if "day" in kinds else _HOUR_S
    ), 1e-6


def _microseconds(texts: Sequence[str]) -> np.ndarray | None:
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of time zones
        return np.array(texts, "datetime64[us]").astype(np.int64)
    return None


def _unwrap(values_us: np.ndarray, period_s: int) -> np.ndarray:
    """Carry a clock on past midnight, or past the hour, by the order of the rows."""
    period_us, steps_us = period_s * 10**6, np.diff(values_us, prepend=values_us[0])
    unwrapped_us = values_us + period_us * np.cumsum(steps_us < -period_us / 2)
    if (abs(steps_us) > period_us / 2).any() and (np.diff(unwrapped_us) < 0).any():
        raise InputError(
            "its clock may pass midnight or the hour, and its rows are not in order of time; "
            "sort them, or write whole dates, as in 2025-01-31 14:00:00"
        )
    return unwrapped_us
