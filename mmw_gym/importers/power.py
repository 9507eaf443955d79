"""From a user's numbers to dBm, and the mistakes that can hide on the way."""

import re
from collections.abc import Callable

import numpy as np

from mmw_gym.core.radio import MAX_POWER_DBM
from mmw_gym.importers.options import Options
from mmw_gym.support.checks import check_choice, check_float
from mmw_gym.support.errors import InputError

_OFFSETS_DB = {"dBm": 0.0, "dBW": 30.0, "mW": 0.0, "W": 30.0}
_FAR_BELOW_ZERO_DBM = -20.0


def to_dbm(
    values: np.ndarray, stated_units: set[str], options: Options, place: Callable[[int], str]
) -> np.ndarray:
    """Convert float64 `values` in place. NaN stays NaN, and `options.no_signal` becomes NaN.

    Args:
        stated_units: What the source says of its unit; `options.unit` overrules it.
        place: Says where a flat index of `values` lies in the source.
    """

    def refuse(is_bad: np.ndarray, problem: str) -> None:
        if is_bad.any():
            index = int(is_bad.argmax())
            raise InputError(f"{place(index)}: {values.flat[index]:g} {problem}")

    unit = _choose_unit(stated_units, options)
    if options.no_signal is not None:
        mark = check_float("--no-signal", options.no_signal)
        values[np.isclose(values, mark, rtol=1e-7, atol=0)] = np.nan
    if unit in ("W", "mW"):
        refuse(values < 0, f"cannot be a power in {unit}; for dBm pass --unit dbm")
        too_high = values > 10 ** ((MAX_POWER_DBM - _OFFSETS_DB[unit]) / 10)
    else:
        too_high = values > MAX_POWER_DBM - _OFFSETS_DB[unit]
        if options.unit is None and not (values < 0).any():
            refuse(
                values >= 0,
                f"and all other values are 0 or more, so they look linear and not like {unit}; "
                "pass --unit w or --unit mw, or --unit dbm if they really are dBm",
            )
        if options.unit is None and not ((values > _FAR_BELOW_ZERO_DBM) & (values != 0)).any():
            refuse(
                values == 0,
                f"{unit} is far above every other value; pass --no-signal 0 if it stands for no "
                f"signal, or --unit {unit.lower()} if it is a reading",
            )
    refuse(too_high, f"{unit} is beyond any radio; if it stands for no signal, pass --no-signal")

    if unit in ("W", "mW"):
        with np.errstate(divide="ignore"):
            np.log10(values, out=values)
        values *= 10
    values += _OFFSETS_DB[unit]
    origin = "from --unit" if options.unit else "as the file says" if stated_units else "assumed"
    options.report(f"Unit: {unit} ({origin})")
    return values


def fill_no_signal(rss_dbm: np.ndarray, options: Options) -> np.ndarray:
    """Replace NaN by `-inf` in place, and say how often."""
    is_absent = np.isnan(rss_dbm)
    rss_dbm[is_absent] = -np.inf
    if not (rss_dbm > -np.inf).any():
        raise InputError("it has no reading with a signal")
    if absent := np.count_nonzero(is_absent):
        options.report(
            f"Absent or empty: {absent:,} of {rss_dbm.size:,} readings, taken as no signal"
        )
    return rss_dbm


def _choose_unit(stated: set[str], options: Options) -> str:
    if options.unit is not None:
        return check_choice("--unit", re.sub("(?i)watts?", "w", options.unit), _OFFSETS_DB)
    units = {re.sub("watts?", "w", unit) for unit in stated} or {"dbm"}
    if len(units) > 1:
        raise InputError(f"it mixes the units {' and '.join(sorted(units))}; convert it to one")
    if not units <= {unit.lower() for unit in _OFFSETS_DB}:
        raise InputError(
            f"its values are in {units.pop()!r}, which is not a unit of received power; add the "
            "transmit or noise power, or pass --unit dbm if they are dBm"
        )
    return check_choice("unit", units.pop(), _OFFSETS_DB)
