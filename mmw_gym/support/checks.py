"""Argument checks whose errors name the argument, the value and what is valid."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmw_gym.support.errors import InputError

MAX_RF_CHAINS = 256
"""Most for one AP. Solvers slow with the square of the rows, however small the network."""
MAX_LINKS = 2_000_000
"""Most AP-UE pairs in one network."""
MAX_RSS_VALUES = 200_000_000
"""Most values in one array: AP x UE x beam, times the slots of a trace."""


def check_int(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in `[low, high]`."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, got {value!r}")
    return int(value)


def check_float(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False
) -> float:
    """Return `value` as a finite float in `[low, high]`, and above 0 if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and math.isfinite(value) and low <= value <= high and (value > 0 or not positive):
        return float(value)
    limits = ["above 0"] if positive else [f"at least {low:g}"] if low > -math.inf else []
    if high < math.inf:
        limits.append(f"at most {high:g}")
    wanted = ", ".join(["a finite number", *limits])
    raise InputError(f"{name} must be {wanted}, got {value!r}")


def check_bool(name: str, value: Any) -> bool:
    """Return `value` as a bool; text such as "no" is refused, since it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return bool(value)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return the choice that `value` names, in any letter case."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    wanted = value.strip().lower() if isinstance(value, str) else ""
    if wanted in by_lower_case:
        return by_lower_case[wanted]
    close = difflib.get_close_matches(wanted, by_lower_case, n=1)
    hint = f" (did you mean {by_lower_case[close[0]]}?)" if close else ""
    valid = ", ".join(by_lower_case.values())
    raise InputError(f"unknown {name} {value!r}{hint}; choose from {valid}")


def check_real_array(name: str, values: Any) -> np.ndarray:
    """Return `values` as an array of real numbers, copying only if it is not one yet."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "iuf":
        found = "None" if values is None else f"dtype {array.dtype}"
        raise InputError(f"{name} must hold real numbers, got {found}")
    return array


def check_all(name: str, array: np.ndarray, is_valid: np.ndarray, rule: str) -> None:
    """Raise for the first entry of `array` where `is_valid` is false, quoting `rule`."""
    if not is_valid.all():
        index = np.unravel_index(np.argmin(is_valid), array.shape)
        value = "NaN" if np.isnan(array[index]) else f"{array[index]:g}"
        raise InputError(f"{name}[{', '.join(map(str, index))}] is {value}; {rule}")


def check_size(
    num_aps: int, num_ues: int, depth: int, num_slots: int = 1, rf_chains: int = 1
) -> None:
    """Refuse a network past the size limit. `depth` counts beams or paths per link."""
    if rf_chains > MAX_RF_CHAINS:
        raise InputError(f"rf_chains is {rf_chains:,}, past the size limit of {MAX_RF_CHAINS}")
    links = int(num_aps) * rf_chains * int(num_ues)
    if links > MAX_LINKS or links * int(depth) * int(num_slots) > MAX_RSS_VALUES:
        slots = f"{num_slots:,} slots x " if num_slots > 1 else ""
        chains = f" x {rf_chains:,} chains" if rf_chains > 1 else ""
        raise InputError(
            f"{slots}{num_aps:,} APs{chains} x {num_ues:,} UEs x {depth:,} values a link is past "
            f"the size limit of {MAX_LINKS:,} AP-UE pairs and {MAX_RSS_VALUES:,} values"
        )
