"""What the name of a column usually means."""

import re
from collections import Counter

from mmw_gym.io.tables.labels import AXES

_TIME_UNITS_S = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
}
_CLOCK = f"(?:time|timestamp|t)({'|'.join(_TIME_UNITS_S)})?"
_ALIASES = {
    "slot": f"slot|timeslot|timestep|step|frame|snapshot|sample|{_CLOCK}",
    "ap": "ap|accesspoint|bs|basestation|gnb|trp|cell|site|tx|transmitter",
    "ue": "ue|user|sta|client|device|point|rxpoint|rx|receiver",
    "beam": "beam|txbeam|apbeam|ssb|ssbbeam|sector|codeword",
    "power": "rss|rssi|rsrp|(nr)?ssrsrp|power|rxpower|receivedpower|prx|signal|level|value|dbm",
    "weight": "weight",
    "drive": "drive|trip",
}
ROLES = tuple(_ALIASES)
_PATTERNS = {
    role: re.compile(f"({names})s?(id|idx|index|no|nr|num|number|name|label)?")
    for role, names in _ALIASES.items()
}
_CELL_ID = re.compile(r"(nr)?(pci|phys(ical)?cellid(entity)?)")
_QUANTITIES = {
    "path_loss": "path ?loss|pl|loss|attenuation",
    "path_gain": "(path|channel)? ?gain",
    "snr": "snr|signal to noise( ratio)?",
    "rsrp": "(nr ?)?(ssb? ?|csi ?)?rsrp",
}
QUANTITIES = ("power", *_QUANTITIES)
_READING_WORD = re.compile(rf"\b({'|'.join(_QUANTITIES.values())}|{_ALIASES['power']})\b")
_NUMBERED = re.compile(r"([^\W\d_][^\d]*?)?[ _#:-]*[-+]?\d+(?:[.,]\d+)?\s*(?:°|deg)?")
_UNIT_AT_END = re.compile(r"(dbm|dbw|(?<![a-z])(?:db|mw|w|watts?))[\W_]*$")


def split_unit(name: str) -> tuple[str, str | None]:
    """Split "RSRP (dBm)" or "power_w" into the rest and the unit, both in lower case."""
    name = name.casefold()
    match = _UNIT_AT_END.search(name)
    if match is None or (match.start() == 0 and match[1] == "w"):  # a matrix called W
        return name, None
    return name[: match.start()].rstrip(" _([/"), match[1]


def role_of(name: str) -> str | None:
    """What a column's name usually means: an axis, "power" or "weight"."""
    rest, unit = split_unit(name)
    letters = re.sub(r"[\W_]", "", rest) or unit or ""
    roles = ["power"] if unit else _PATTERNS  # "tx_dbm" is no AP
    return next((role for role in roles if _PATTERNS[role].fullmatch(letters)), None)


def time_unit_s(name: str) -> float | None:
    """The seconds in a time column's unit; 0 if it names no unit, and None if it is no time."""
    *words, last = _words(name).split() or [""]
    if words and last in _TIME_UNITS_S:
        return _TIME_UNITS_S[last]
    return 0.0 if re.fullmatch(_CLOCK, "".join([*words, last])) else None


def is_cell_id(name: str) -> bool:
    """Whether a column is a scanner's physical cell id (PCI)."""
    return _CELL_ID.fullmatch(_words(name).replace(" ", "")) is not None


def quantity_of(name: str) -> str:
    """Which of `QUANTITIES` a column's or an array's name speaks of."""
    words = _words(name)
    return next(
        (q for q, names in _QUANTITIES.items() if re.search(rf"\b({names})\b", words)), "power"
    )


def _words(name: str) -> str:
    """Split "rsrpMat" and "AP1_Rssi" into "rsrp mat" and "ap 1 rssi"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold()
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def numbered_series(names: list[str]) -> tuple[str, list[int]]:
    """The commonest stem among names such as "Beam 1" or "AP1_Rssi", and which names have it."""
    stem, series = _series([split_unit(name)[0] for name in names])
    if role_of(stem) is None:
        bare = [_READING_WORD.sub("", _words(split_unit(name)[0])).strip() for name in names]
        axis, columns = _series([re.sub("^pci ", "cell ", name) for name in bare])
        if role_of(axis) in ("ap", "beam") and len(columns) >= len(series):
            return axis, columns
    return stem, series


def _series(names: list[str]) -> tuple[str, list[int]]:
    matches = map(_NUMBERED.fullmatch, names)
    stems = {column: (match[1] or "").strip() for column, match in enumerate(matches) if match}
    if not stems:
        return "", []
    counts = Counter(stems.values())
    stem = max(counts, key=lambda stem: (role_of(stem) in AXES, counts[stem]))
    return stem, [column for column, own in stems.items() if own == stem]
