"""From a user's numbers to dBm, and the mistakes that can hide on the way."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from mmw_gym.core.radio import MAX_POWER_DBM, Radio
from mmw_gym.importers.options import Options
from mmw_gym.io.messages import Omission
from mmw_gym.io.tables.names import QUANTITIES, quantity_of
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

GAINS = ("path_loss", "path_gain")
"""The quantities that need the transmit power."""
OTHER_QUANTITY = "--quantity path_loss, path_gain or snr"

_RATIOS = (*GAINS, "snr")
_POWER_UNITS = {"dBm": 0.0, "dBW": 30.0, "mW": 0.0, "W": 30.0}
_RATIO_UNITS = ("dB", "linear")
_LINEAR_UNITS = ("mW", "W", "linear")
_FAR_BELOW_ZERO_DBM = -20.0

_Refuse = Callable[[np.ndarray, str], None]


def to_dbm(
    values: np.ndarray,
    names: Iterable[str],
    stated_units: set[str],
    options: Options,
    place: Callable[[int], str],
) -> str:
    """Convert float64 `values` in place, and return the quantity that they were.

    NaN stays NaN, and `options.no_signal` becomes NaN.

    Args:
        names, stated_units: What the source calls the values, and what it says of their unit.
            `options.quantity` and `options.unit` overrule them.
        place: Says where a flat index of `values` lies in the source.
    """

    def refuse(is_bad: np.ndarray, problem: str) -> None:
        if is_bad.any():
            index = int(is_bad.argmax())
            raise InputError(f"{place(index)}: {values.flat[index]:g} {problem}")

    if options.no_signal is not None:
        values[np.isclose(values, options.no_signal, rtol=1e-7, atol=0)] = np.nan
    unit = _find_unit(stated_units, options)
    quantity = _find_quantity(names, unit, values, options)
    origin = "from --unit" if options.unit else "as the file says" if unit else "assumed"
    if quantity in _RATIOS:
        unit = _check_ratio(values, quantity, unit, options, refuse)
    else:
        unit = _check_power(values, unit, options, refuse)
    options.report(f"Unit: {unit} ({origin})")

    if unit in _LINEAR_UNITS:
        with np.errstate(divide="ignore"):
            np.log10(values, out=values)
        values *= 10
    if quantity == "path_loss":
        values *= -1
    values += _POWER_UNITS.get(unit, 0.0) + _offset_db(quantity, options)
    refuse(values > MAX_POWER_DBM, "dBm is beyond any radio; for no signal, pass --no-signal")
    return quantity


def fill_no_signal(rss_dbm: np.ndarray, options: Options, padding: int = 0) -> np.ndarray:
    """Replace NaN by `-inf` in place, and say how often. So many of them are only `padding`."""
    is_absent = np.isnan(rss_dbm)
    rss_dbm[is_absent] = -np.inf
    if not (rss_dbm > -np.inf).any():
        raise InputError("it has no reading with a signal")
    if absent := np.count_nonzero(is_absent) - padding:
        meaning = "" if options.fill_db is None else " unless they are filled"
        count = f"{absent:,} of {rss_dbm.size - padding:,} readings"
        options.report(Omission(f"Absent or empty: {count}, taken as no signal{meaning}"))
    return rss_dbm


def _find_unit(stated: set[str], options: Options) -> str | None:
    given = stated if options.unit is None else {str(options.unit)}
    units = {re.sub("(?i)watts?", "w", unit) for unit in given}
    if len(units) > 1:
        raise InputError(f"it mixes the units {' and '.join(sorted(units))}; convert it to one")
    return check_choice("unit", units.pop(), [*_POWER_UNITS, *_RATIO_UNITS]) if units else None


def _find_quantity(
    names: Iterable[str], unit: str | None, values: np.ndarray, options: Options
) -> str:
    if options.quantity is not None:
        return check_choice("--quantity", re.sub("[ -]", "_", str(options.quantity)), QUANTITIES)
    named = {quantity_of(name) for name in names}
    if len(named) > 1 and named & set(_RATIOS):
        raise InputError(f"it mixes {' and '.join(sorted(named))}; keep one, or pass --quantity")
    quantity = max(named)
    if quantity not in _RATIOS or unit not in _POWER_UNITS:
        return quantity
    if unit not in _LINEAR_UNITS and (values > 0).any():
        raise InputError(
            f"its name says {_words(quantity)}, which is in dB and not in {unit}; pass "
            f"--quantity {quantity} without --unit, or --quantity power if it is received power"
        )
    return "power"


def _check_power(values: np.ndarray, unit: str | None, options: Options, refuse: _Refuse) -> str:
    """The unit of a received power, if the values agree with it."""
    has_negatives = (values < 0).any()
    if unit in _RATIO_UNITS:
        or_dbm = ", or pass --unit dbm if they are dBm" if not (values > 0).any() else ""
        raise InputError(
            f"its values are in {unit}, which is not a unit of received power; "
            f"say what they are with {OTHER_QUANTITY}{or_dbm}"
        )
    unit = unit or "dBm"
    if unit in _LINEAR_UNITS:
        refuse(values < 0, f"cannot be a power in {unit}; for dBm pass --unit dbm")
    elif options.unit is None and not has_negatives:
        is_small = not (values >= 1).any()
        cause = "look linear; pass --unit w or --unit mw" if is_small else f"need {OTHER_QUANTITY}"
        refuse(
            values >= 0, f"and all other values are 0 or more, so they are not {unit} and {cause}"
        )
    elif options.unit is None and len(high := values[values > _FAR_BELOW_ZERO_DBM]):
        refuse(
            (values == high[0]) & (high[0] >= 0 and (high == high[0]).all()),
            f"{unit} is far above every other value; pass --no-signal {high[0]:g} if it stands for "
            f"no signal, or --unit {unit.lower()} if it is a reading",
        )
    return unit


def _check_ratio(
    values: np.ndarray, quantity: str, unit: str | None, options: Options, refuse: _Refuse
) -> str:
    """The unit of a loss, a gain or an SNR, if the values agree with it."""
    if options.unit is not None and unit in _POWER_UNITS:
        raise InputError(f"{_words(quantity)} is in --unit db or --unit linear, not in {unit}")
    if unit == "linear":
        refuse(values < 0, "cannot be a linear ratio; leave out --unit")
        return unit
    if quantity in GAINS and not ((values < 0) | (values >= 1)).any():
        refuse(values > 0, "and all other values are from 0 to 1; pass --unit linear")
    if quantity in GAINS:
        refuse(values == 0, f"dB is no {_words(quantity)}; for no signal, pass --no-signal 0")
    if quantity == "path_loss":
        refuse(values < 0, "dB is no path loss (above 0); see --quantity path_gain or power")
    if quantity == "path_gain":
        refuse(values > 0, "dB is no path gain, which is negative; see --quantity path_loss")
    return "dB"


def _offset_db(quantity: str, options: Options) -> float:
    """What makes the quantity a power over the whole band."""
    offset_db = 0.0
    if quantity in GAINS:
        if options.tx_power_dbm is None:
            raise InputError(
                f"it holds {_words(quantity)}; give the transmit power, as in --tx-power-dbm 30, "
                "with any antenna gain that the values leave out"
            )
        offset_db = options.tx_power_dbm
        options.report(f"Quantity: {_words(quantity)}, from a transmit power of {offset_db:g} dBm")
    elif quantity == "snr":
        offset_db = Radio.noise_dbm if options.noise_dbm is None else options.noise_dbm
        origin = " (assumed; --noise-dbm sets it)" if options.noise_dbm is None else ""
        options.report(f"Quantity: SNR, over a noise of {offset_db:g} dBm{origin}")

    if quantity in _RATIOS:
        options.refuse(_words(quantity), "subcarriers")
    if options.subcarriers is not None:
        offset_db = 10 * math.log10(options.subcarriers)
        options.report(f"Quantity: power per subcarrier; the band has {offset_db:.1f} dB more")
    elif quantity == "rsrp" and options.offset_db is None:
        options.report(
            "RSRP: taken as the power over the whole band, like the noise. If it is per "
            "subcarrier, as 3GPP defines it, pass --subcarriers (6336 for 800 MHz at 120 kHz)"
        )
    if options.offset_db is not None:
        options.report(f"Offset: {options.offset_db:+g} dB")
    return offset_db + (options.offset_db or 0.0)


def _words(quantity: str) -> str:
    return "SNR" if quantity == "snr" else quantity.replace("_", " ")
