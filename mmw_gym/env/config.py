"""The env's arguments: their meaning, defaults and valid ranges."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from mmw_gym.channels.nyu.scenarios import SCENARIOS
from mmw_gym.channels.protocols import Channel, Mobility
from mmw_gym.core.radio import Radio
from mmw_gym.env.weights import WEIGHT_RULES, WeightRule
from mmw_gym.support.checks import (
    check_all,
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_real_array,
)
from mmw_gym.support.errors import InputError

Auto = Any
"""None until the scenario, the trace or the codebook settles it; None for good if it has no use."""


@dataclass(frozen=True)
class EnvConfig:
    """Every argument of `MmwSel-v0`; docs/environment.md describes them.

    `env.unwrapped.config` has the values in force, and its `to_dict()` builds the same env again.
    """

    scenario: str = "UMi"
    num_aps: Auto = None
    num_ues: Auto = None
    num_beams: Auto = None

    carrier_ghz: Auto = None
    bandwidth_hz: float = 800e6
    noise_figure_db: float = 7.0
    rss_threshold_dbm: float | None = -90.0
    tx_power_dbm: Auto = None

    ap_spacing_m: Auto = None
    ap_positions_m: list[list[float]] | None = None
    ap_height_m: Auto = None
    ue_height_m: Auto = None
    ue_speed_mps: Auto = None
    blockage: bool = False

    codebook: Auto = None
    beamwidth_deg: Auto = None
    sidelobe_db: Auto = None
    downtilt_deg: Auto = None
    ap_orientation_deg: Auto = None

    num_slots: int = 2000
    schedules_per_slot: int = 1
    slot_s: float = 0.1
    independent_drops: bool = False

    weights: Any = "proportional_fair"
    arrival_bps: Auto = None
    packet_bits: Auto = None
    buffer_bits: Auto = None

    trace: Any = None
    trace_points: list[int] | None = None
    random_start: bool = False

    channel: Channel | None = None
    mobility: Mobility | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or (field.default is not None and field.name not in _NULLABLE):
                object.__setattr__(self, field.name, _CHECKS[field.name](field.name, value))

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "EnvConfig":
        """Like the constructor, but a misspelt name gets the list of valid ones."""
        return cls(**{check_choice("argument", name, _CHECKS): v for name, v in arguments.items()})

    @cached_property
    def radio(self) -> Radio:
        return Radio.thermal(self.bandwidth_hz, self.noise_figure_db, self.rss_threshold_dbm)

    @property
    def noise_dbm(self) -> float:
        """Thermal noise at 290 K over the band, plus the noise figure."""
        return self.radio.noise_dbm

    @property
    def num_steps(self) -> int:
        """Steps in an episode."""
        return self.num_slots * self.schedules_per_slot

    @property
    def step_s(self) -> float:
        """How long one schedule lasts."""
        return self.slot_s / self.schedules_per_slot

    def to_dict(self) -> dict[str, Any]:
        """The arguments that are in use. They are JSON values unless objects were passed."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: v for name, v in values.items() if v is not None or name in _NULLABLE}


def _check_positions(name: str, value: Any) -> list[list[float]]:
    positions = check_real_array(name, value)
    if positions.ndim != 2 or positions.shape[1] != 2 or len(positions) == 0:
        raise InputError(f"{name} must be a list of [x, y] pairs, got shape {positions.shape}")
    check_all(name, positions, np.abs(positions) <= 1e8, "a position is in m, at most 1e8")
    return positions.astype(np.float64).tolist()


def _check_orientation(name: str, value: Any) -> float | list[float]:
    if isinstance(value, list | tuple | np.ndarray):
        return [check_float(name, angle, -360, 360) for angle in value]
    return check_float(name, value, -360, 360)


def _check_points(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) == 0:
        raise InputError(f"{name} must be a list of indices into the trace's points, got {value!r}")
    return sorted({check_int(name, point, low=0) for point in value})


def _check_weights(name: str, value: Any) -> Any:
    if isinstance(value, WeightRule):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return check_real_array(name, value).astype(np.float64).tolist()
    return check_choice("weights rule", value, WEIGHT_RULES)


def _check_protocol(name: str, value: Any, protocol: Any) -> Any:
    if not isinstance(value, protocol) or isinstance(value, type):
        members = ", ".join(member for member in vars(protocol) if not member.startswith("_"))
        raise InputError(f"{name} must be an object with {members}, got {value!r}")
    return value


def _path_as_text(name: str, value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _between(low: float, high: float) -> Callable[[str, Any], float]:
    return partial(check_float, low=low, high=high)


_positive = partial(check_float, positive=True)
_NULLABLE = {"rss_threshold_dbm"}
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "scenario": partial(check_choice, choices=SCENARIOS),
    "num_aps": check_int,
    "num_ues": check_int,
    "num_beams": check_int,
    "carrier_ghz": _positive,
    "bandwidth_hz": _between(1, 1e12),
    "noise_figure_db": _between(0, 100),
    "rss_threshold_dbm": check_float,
    "tx_power_dbm": _between(-100, 100),
    "ap_spacing_m": _between(0.1, 1e5),
    "ap_positions_m": _check_positions,
    "ap_height_m": _between(0, 150),
    "ue_height_m": _between(0, 150),
    "ue_speed_mps": _between(0, 1000),
    "blockage": check_bool,
    "codebook": _path_as_text,
    "beamwidth_deg": _between(1, 360),
    "sidelobe_db": _between(-200, 0),
    "downtilt_deg": _between(-90, 90),
    "ap_orientation_deg": _check_orientation,
    "num_slots": check_int,
    "schedules_per_slot": check_int,
    "slot_s": partial(check_float, high=3600, positive=True),
    "independent_drops": check_bool,
    "weights": _check_weights,
    "arrival_bps": _between(0, 1e15),
    "packet_bits": _between(1, 1e15),
    "buffer_bits": _positive,
    "trace": _path_as_text,
    "trace_points": _check_points,
    "random_start": check_bool,
    "channel": partial(_check_protocol, protocol=Channel),
    "mobility": partial(_check_protocol, protocol=Mobility),
}
