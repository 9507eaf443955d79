"""What a user can say about a source."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields

from numpy.typing import ArrayLike

from mmw_gym.core.radio import MAX_POWER_DBM
from mmw_gym.io.atomic import PathLike
from mmw_gym.io.tables.labels import Selection
from mmw_gym.io.tables.text import TextOptions
from mmw_gym.support.checks import check_bool, check_float, check_int
from mmw_gym.support.errors import InputError

# `import_problem` has its own use for the powers, so they are judged after reading.
_FOR_ALL = ("aps", "ues", "report", "tx_power_dbm", "noise_dbm")
_CORRECTIONS = ("slot_s", "noise_floor_dbm", "num_beams", "fill_db", "reached_only")


@dataclass(frozen=True, kw_only=True)
class Options(TextOptions):
    """The keywords of `import_trace`. Each is the flag of that name in `mmw import`."""

    axes: str | Iterable[str] | None = None
    variable: str | None = None
    columns: str | Mapping[str, str] | None = None
    sheet: str | None = None
    no_signal: float | None = None
    average: bool = False
    aps: Selection | None = None
    ues: Selection | None = None
    unit: str | None = None
    quantity: str | None = None
    tx_power_dbm: float | None = None
    noise_dbm: float | None = None
    subcarriers: int | None = None
    offset_db: float | None = None
    traced_power_dbm: float | None = None
    drives: PathLike | ArrayLike | None = None
    positions: PathLike | ArrayLike | None = None
    slot_s: float | None = None
    noise_floor_dbm: float | str | None = None
    num_beams: int | None = None
    fill_db: float | None = None
    reached_only: bool = False

    def __post_init__(self) -> None:
        check_bool("--average", self.average)
        check_bool("--reached-only", self.reached_only)
        if self.slot_s is not None:
            check_float("--slot-s", self.slot_s, 1e-9, 3600)
        if self.num_beams is not None:
            check_int("--num-beams", self.num_beams)
        if self.fill_db is not None:
            check_float("--fill-db", self.fill_db, 0, 200)
        if (floor := self.noise_floor_dbm) is not None and str(floor).lower() != "auto":
            with suppress(ValueError):
                floor = float(floor) if isinstance(floor, str) else floor
            floor = check_float("--noise-floor-dbm, unless auto,", floor, -300.0, MAX_POWER_DBM)
            object.__setattr__(self, "noise_floor_dbm", floor)
        if self.no_signal is not None:
            check_float("--no-signal", self.no_signal)
        if self.subcarriers is not None:
            check_int("--subcarriers", self.subcarriers, 1, 1_000_000)
        for name in ("tx_power_dbm", "noise_dbm", "offset_db", "traced_power_dbm"):
            if (value := getattr(self, name)) is not None:
                check_float(name, value, -300.0, MAX_POWER_DBM)

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse an option that this kind of source would ignore."""
        self.refuse(
            kind,
            *(f.name for f in fields(self) if f.name not in (*names, *_FOR_ALL, *_CORRECTIONS)),
        )

    def refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None and value is not False:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} has no effect on {kind}; leave it out")
