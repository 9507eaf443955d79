"""The env's arguments. Each is declared once, with its check, its default and its help."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mmw_gym.channels.protocols import Channel, Mobility
from mmw_gym.channels.scenarios import SCENARIOS
from mmw_gym.channels.tr38901.parameters import VERSIONS
from mmw_gym.channels.traces import Trace
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core.radio import Radio
from mmw_gym.core.rate_models import RATE_MODELS, SHANNON, RateModel
from mmw_gym.env.sensing import SWEEPS, Sensor
from mmw_gym.env.weights import WEIGHT_RULES, WeightRule
from mmw_gym.support.checks import (
    MAX_LINKS,
    check_all,
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_real_array,
)
from mmw_gym.support.errors import InputError, UnknownArgumentError

Check = Callable[[str, Any], Any]
"""From an argument's name and value to the value in its one canonical form."""
BY_SCENARIO = "by scenario"
CHANNEL_MODELS = ("nyu", *VERSIONS)
REWARDS = ("weighted_sum_rate", "delay", "log_utility")
LINK_ADAPTATIONS = ("ideal", "agent")
MAX_HANDOVER_SLOTS = 1000
REACHED = "reached"
"""As `trace_points`: all that ever get a signal."""
_SPAN = r" *(\d{1,9})(?:-(\d{1,9}))? *"


class Argument(NamedTuple):
    """All that is known of one argument. The command's flag is made from this too.

    Attributes:
        part: The part of the env that reads it. Without that part, it is refused.
        usual: What None becomes where that part is in use.
    """

    part: str
    check: Check
    help: str
    usual: Any = None


def _argument(part: str, check: Check, help: str, default: Any = None, usual: Any = None) -> Any:
    return field(default=default, metadata={"argument": Argument(part, check, help, usual)})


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


def _check_points(name: str, value: Any) -> list[int] | str:
    if isinstance(value, str) and value.strip().lower() == REACHED:
        return REACHED
    if isinstance(value, str) and re.fullmatch(rf"{_SPAN}(,{_SPAN})*", value):
        points: set[int] = set()
        for first, last in re.findall(_SPAN, value):
            highest = check_int(
                f"the end of a range in {name}", int(last or first), int(first), MAX_LINKS
            )
            points.update(range(int(first), highest + 1))
        return sorted(points)
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) == 0:
        raise InputError(
            f"{name} must be a list of indices into the trace's points, ranges as in 0-99,120, or "
            f"{REACHED!r}; got {value!r}"
        )
    return sorted({check_int(name, point, low=0) for point in value})


def as_ranges(points: Sequence[int]) -> str:
    """Rising indices as `trace_points` reads them, such as "0-99,120"."""
    runs = np.split(np.asarray(points), np.flatnonzero(np.diff(points) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _check_weights(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return check_real_array(name, value).astype(np.float64).tolist()
    if isinstance(value, WeightRule):
        return _object_of(WeightRule)(name, value)
    return check_choice("weights rule", value, WEIGHT_RULES)


def _check_rate_model(name: str, value: Any) -> str | list[list[float]]:
    return RateModel.of(value).to_json()


def _check_count(name: str, value: Any) -> int | str:
    return check_choice(name, value, ["all"]) if isinstance(value, str) else check_int(name, value)


def _object_of(protocol: Any) -> Check:
    def check(name: str, value: Any) -> Any:
        if isinstance(value, type):
            raise InputError(f"{name} is a class; pass an object of it, as in {value.__name__}()")
        if not isinstance(value, protocol):
            members = ", ".join(member for member in vars(protocol) if not member.startswith("_"))
            raise InputError(f"{name} must be an object with {members}, got {value!r}")
        return value

    return check


def _path_as_text(name: str, value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _between(low: float, high: float) -> Check:
    return partial(check_float, low=low, high=high)


_positive = partial(check_float, positive=True)


@dataclass(frozen=True)
class EnvConfig:
    """Every argument of `MmwSel-v0`. `mmw bench --help` describes each as a flag.

    None leaves a value to the scenario, the trace or the codebook. `env.unwrapped.config` has the
    values in force, and its `to_dict()` builds the same env again.
    """

    # fmt: off
    scenario: str = _argument(
        "network", partial(check_choice, choices=SCENARIOS), "InH, UMi, UMa or RMa.", "UMi")
    num_aps: int | None = _argument("network", check_int, "Access points.", usual=9)
    num_ues: int | None = _argument("network", check_int, "Users.", usual=25)
    num_beams: int | None = _argument("network", check_int, "Per AP. The horn has 36.")

    carrier_ghz: float | None = _argument(
        "radio", _positive, "20 (tr38901: 0.5) to 100.", usual=60.0)
    bandwidth_hz: float = _argument("radio", _between(1, 1e12), "Of the band.", 800e6)
    noise_figure_db: float = _argument("radio", _between(0, 100), "Over thermal noise.", 7.0)
    rss_threshold_dbm: float | None = _argument(
        "radio", check_float, "Weaker links cannot serve; 'none' for off.", -90.0)
    tx_power_dbm: float | None = _argument(
        "antennas", _between(-100, 100), "Of each AP.", usual=BY_SCENARIO)

    ap_spacing_m: float | None = _argument(
        "layout", _between(0.1, 1e5), "Between neighbouring APs.", usual=BY_SCENARIO)
    ap_positions_m: list[list[float]] | None = _argument(
        "layout", _check_positions, "In place of the grid, as in '[[0,0],[80,20]]'.")
    ap_height_m: float | None = _argument("layout", _between(0, 150), "", usual=BY_SCENARIO)
    ue_height_m: float | None = _argument("layout", _between(0, 150), "", usual=1.5)
    ue_speed_mps: float | None = _argument("layout", _between(0, 1000), "", usual=1.0)
    blockage: bool = _argument("layout", check_bool, "Add human blockage.", False)

    codebook: str | Codebook | None = _argument(
        "antennas", _path_as_text, "horn, ula:16, upa:4x8, or patterns' path.", usual="horn")
    beamwidth_deg: float | None = _argument("horn", _between(1, 360), "Of the horn.", usual=20.0)
    sidelobe_db: float | None = _argument("horn", _between(-200, 0), "Of the horn.", usual=-30.0)
    downtilt_deg: float | None = _argument("antennas", _between(-90, 90), "", usual=BY_SCENARIO)
    ap_orientation_deg: float | list[float] | None = _argument(
        "antennas", _check_orientation, "The azimuth APs face: one, or as in 0,90.", usual=0.0)

    num_slots: int = _argument("time", check_int, "Per episode.", 2000)
    schedules_per_slot: int = _argument("time", check_int, "Steps while the channel holds.", 1)
    slot_s: float = _argument("time", partial(_positive, high=3600), "A slot's length.", 0.1)
    independent_drops: bool = _argument(
        "time", check_bool, "Drop the UEs afresh in every slot.", False)

    weights: str | list[float] | WeightRule = _argument(
        "weights", _check_weights, f"{', '.join(WEIGHT_RULES)}, or as in 1,2,1.", WEIGHT_RULES[0])
    arrival_bps: float | None = _argument("queues", _between(0, 1e15), "Load per UE.", usual=1e9)
    packet_bits: float | None = _argument("queues", _between(1, 1e15), "An arrival.", usual=1e7)
    buffer_bits: float | None = _argument("queues", _positive, "Room per UE.", usual=2e9)

    trace: str | Trace | np.ndarray | None = _argument(
        "replay", _path_as_text, "Replay munich, munich-routes, a test city or a trace file.")
    trace_points: list[int] | str | None = _argument(
        "replay", _check_points, "Draw UEs only from these, as in 0-99,120, or: reached.")
    random_start: bool = _argument("replay", check_bool, "Start a trace at a random slot.", False)

    channel: Channel | None = _argument("network", _object_of(Channel), "")
    mobility: Mobility | None = _argument("layout", _object_of(Mobility), "")

    sweep_every: int | None = _argument(
        "measurement", check_int, "Each slot sweeps every n-th beam.", usual=1)
    sweep: str | None = _argument(
        "measurement", partial(check_choice, choices=SWEEPS), "fixed or rotating.", usual="fixed")
    measurement_noise_db: float | None = _argument(
        "measurement", _between(0, 100), "Gaussian error of a reading.", usual=0.0)
    report_beams: int | str | None = _argument(
        "measurement", _check_count, "A pair reports its strongest few, or all.", usual="all")
    report_delay_slots: int | None = _argument(
        "measurement", partial(check_int, low=0), "The age of a report on arrival.", usual=0)
    sensor: Sensor | None = _argument("network", _object_of(Sensor), "")

    handover_slots: int | None = _argument(
        "traffic", partial(check_int, low=0, high=MAX_HANDOVER_SLOTS),
        "How long a UE that changes its AP is out of reach.")
    reward: str | None = _argument(
        "traffic", partial(check_choice, choices=REWARDS), f"{', '.join(REWARDS)}.",
        usual=REWARDS[0])

    rf_chains: int = _argument(
        "network", check_int, "Per AP. Each serves a UE with an equal share of the power.", 1)

    rate_model: str | list[list[float]] = _argument(
        "radio", _check_rate_model,
        f"{', '.join(RATE_MODELS)}, or rows of SINR in dB and bit/s/Hz, as in '[[0,0.5],[9,2]]'.",
        SHANNON)
    link_adaptation: str = _argument(
        "radio", partial(check_choice, choices=LINK_ADAPTATIONS),
        "ideal pays the rate of the true SINR; with agent, the action names an MCS.", "ideal")

    channel_model: str = _argument(
        "layout", partial(check_choice, choices=CHANNEL_MODELS),
        "nyu, or 3GPP's tr38901 (version 19) or tr38901-v16.", "nyu")
    indoor_share: float = _argument(
        "layout", _between(0, 1), "Of the UEs that are in buildings, with tr38901.", 0.0)
    # fmt: on

    def __post_init__(self) -> None:
        for name, argument in ARGUMENTS.items():
            value = getattr(self, name)
            if value is not None or (getattr(EnvConfig, name) is not None and name not in NULLABLE):
                object.__setattr__(self, name, argument.check(name, value))
        if self.link_adaptation == "agent":
            RateModel.of(self.rate_model).staircase("link_adaptation='agent'")

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "EnvConfig":
        """Like the constructor, but a misspelt name gets the list of valid ones."""
        return cls(**{argument_name(name): value for name, value in arguments.items()})

    @cached_property
    def radio(self) -> Radio:
        return Radio.thermal(
            self.bandwidth_hz, self.noise_figure_db, self.rss_threshold_dbm, self.rate_model
        )

    @property
    def noise_dbm(self) -> float:
        """Thermal noise at 290 K over the band, plus the noise figure."""
        return self.radio.noise_dbm

    @cached_property
    def is_measured(self) -> bool:
        """Whether agents see readings in place of the true RSS."""
        parts = {ARGUMENTS[name].part for name in self.to_dict()}
        return self.sensor is not None or "measurement" in parts

    @cached_property
    def num_mcs(self) -> int:
        """Among how many modulation and coding schemes an action chooses; 0 if it names none."""
        return self.radio.rates.num_mcs if self.link_adaptation == "agent" else 0

    @property
    def has_handovers(self) -> bool:
        """Whether each UE has a serving AP."""
        return self.handover_slots is not None

    @property
    def shows_backlog(self) -> bool:
        """Whether the observation has the queues' lengths, and not only their shares."""
        return self.weights == "queue" and (self.has_handovers or self.reward == "delay")

    @property
    def pays_rates(self) -> bool:
        """Whether the reward is the weighted sum rate."""
        return self.reward in (None, "weighted_sum_rate")

    @property
    def needs_planning(self) -> bool:
        """Whether the best weighted sum rate of a step is not what the task asks for."""
        return bool(self.handover_slots) or not self.pays_rates

    @property
    def num_rows(self) -> int:
        """Rows of the RSS and links of the action, one for each RF chain. A built env knows it."""
        if self.num_aps is None:
            raise InputError("num_aps is still open; ask env.unwrapped.config")
        return self.num_aps * self.rf_chains

    @property
    def num_steps(self) -> int:
        """Steps in an episode."""
        return self.num_slots * self.schedules_per_slot

    @property
    def step_s(self) -> float:
        """How long one schedule lasts."""
        return self.slot_s / self.schedules_per_slot

    @cached_property
    def codebook_name(self) -> str | None:
        """What the beams of a built env are, unless they are a trace's or an object's."""
        return name_codebook(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The arguments that are in use. They are JSON values unless objects were passed."""
        values = {name: getattr(self, name) for name in ARGUMENTS}
        for name in _OMITTED_AT_DEFAULT:
            if values[name] == getattr(EnvConfig, name):
                del values[name]
        return {name: v for name, v in values.items() if v is not None or name in NULLABLE}


ARGUMENTS: dict[str, Argument] = {f.name: f.metadata["argument"] for f in fields(EnvConfig)}
NULLABLE = {"rss_threshold_dbm"}
"""The arguments for which None is a value of its own."""
_OMITTED_AT_DEFAULT = (
    "rf_chains",
    "rate_model",
    "link_adaptation",
    "channel_model",
    "indoor_share",
)
"""By `to_dict()`, so that it equals a stored configuration that has no such keys."""

if TYPE_CHECKING:

    class SettledConfig(EnvConfig):
        """The configuration of a built env, whose sizes are known."""

        num_aps: int
        num_ues: int
        num_beams: int
        trace_points: list[int] | None

else:
    SettledConfig = EnvConfig


def describe_size(arguments: Mapping[str, Any]) -> str:
    """As in "4 APs x 2 chains x 25 UEs x 36 beams", from the `to_dict()` of a built env."""
    chains = " x {rf_chains} chains" if "rf_chains" in arguments else ""
    return ("{num_aps} APs" + chains + " x {num_ues} UEs x {num_beams} beams").format(**arguments)


def name_codebook(arguments: Mapping[str, Any]) -> str | None:
    """From the `to_dict()` of a built env; None where that does not tell what the beams are."""
    codebook = arguments.get("codebook")
    if "beamwidth_deg" in arguments:
        horn = "a {beamwidth_deg:g}-degree horn with {sidelobe_db:g} dB side lobes"
        return horn.format(**arguments)
    is_named = isinstance(codebook, str) and not codebook.startswith("object:")
    return Path(str(codebook)).name.lower().replace(" ", "") if is_named else None


def argument_name(name: str) -> str:
    """The argument that `name` spells, in any letter case."""
    try:
        return check_choice("argument", name, ARGUMENTS)
    except InputError as error:
        # Python's own wording, which TorchRL looks for before it tries again without a keyword.
        raise UnknownArgumentError(f"unexpected keyword argument {name!r}: {error}") from None
