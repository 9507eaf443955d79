"""Builds the parts that a configuration asks for, and settles the values that it leaves open.

An argument that the chosen part would ignore is refused, so that no one publishes a setting that
did nothing.
"""

import copy
import math
from typing import Any

import numpy as np

from mmw_gym.channels.antennas import Antennas
from mmw_gym.channels.layout import Layout
from mmw_gym.channels.mobility import RandomWalk
from mmw_gym.channels.nyu.channel import NyuChannel
from mmw_gym.channels.nyu.pathloss import CARRIER_RANGE_GHZ
from mmw_gym.channels.nyu.scenarios import model_parameters
from mmw_gym.channels.protocols import Channel
from mmw_gym.channels.scenarios import SCENARIOS
from mmw_gym.channels.tr38901.channel import Tr38901Channel
from mmw_gym.channels.tr38901.parameters import VERSIONS
from mmw_gym.channels.traces import Trace, load_trace
from mmw_gym.channels.traces.channel import TraceChannel
from mmw_gym.codebooks import make_codebook
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.codebooks.spec import parse_spec
from mmw_gym.core.geometry import grid_m
from mmw_gym.env import rewards, weights
from mmw_gym.env.config import ARGUMENTS, BY_SCENARIO, REACHED, EnvConfig, SettledConfig
from mmw_gym.env.handovers import Handovers
from mmw_gym.env.sensing import (
    NEVER_SWEPT,
    CheckedSensor,
    ExactSensor,
    Sensor,
    SharedSensor,
    SweepSensor,
)
from mmw_gym.env.weights import WeightRule
from mmw_gym.support.checks import check_float, check_int, check_size
from mmw_gym.support.errors import InputError, doubt


class Settings(dict[str, Any]):
    """The arguments while the parts are built. Reading an open one settles it to its usual."""

    def __init__(self, asked: EnvConfig) -> None:
        super().__init__(asked.to_dict())

    def __missing__(self, name: str) -> Any:
        usual = ARGUMENTS[name].usual
        self[name] = getattr(SCENARIOS[self["scenario"]], name) if usual == BY_SCENARIO else usual
        return self[name]

    def fix(self, source: str, **values: float) -> None:
        """Set values that `source` dictates, and refuse others."""
        for name, value in values.items():
            if not math.isclose(given := self.get(name, value), value, rel_tol=1e-7):
                raise InputError(
                    f"{name} is {given:g}, but {source} has {value:g}; make them agree"
                )
        self.update(values)

    def refuse(self, reason: str, *unused: str) -> None:
        """Refuse the `unused` arguments, and all arguments of the `unused` parts."""
        for name, value in self.items():
            if value is not False and {name, ARGUMENTS[name].part} & set(unused):
                raise InputError(f"{name} has no effect {reason}; leave it out")

    def config(self) -> SettledConfig:
        return SettledConfig(**self)


def build_channel(settings: Settings) -> Channel:
    if "channel" in settings:
        unused = "layout", "antennas", "horn", "replay", "carrier_ghz"
        settings.refuse("with a channel of your own", *unused)
        shape = [check_int("channel.shape", size) for size in settings["channel"].shape]
        check_size(*shape)
        settings.fix("the channel", num_aps=shape[0], num_ues=shape[1], num_beams=shape[2])
        return copy.deepcopy(settings["channel"])
    if isinstance(settings["weights"], list):
        settings.fix("the list of weights", num_ues=len(settings["weights"]))
    return _build_replay(settings) if "trace" in settings else _build_statistical(settings)


def build_weight_rule(settings: Settings) -> WeightRule:
    rule = settings["weights"]
    if rule == "queue":
        if settings["packet_bits"] > settings["buffer_bits"]:
            raise InputError("packet_bits is larger than buffer_bits, so no packet would fit")
        sizes = settings["arrival_bps"], settings["packet_bits"], settings["buffer_bits"]
        return weights.Queues(*sizes, settings["slot_s"] / settings["schedules_per_slot"])
    settings.refuse("unless weights is 'queue'", "queues")
    if rule == "proportional_fair":
        return weights.ProportionalFair(settings["bandwidth_hz"])
    if rule == "random":
        return weights.LogNormal()
    if rule == "uniform":
        return weights.Fixed(np.ones(settings["num_ues"]))
    if isinstance(rule, list):
        return weights.Fixed(weights.check_env_weights(rule, settings["num_ues"]))
    return copy.deepcopy(rule)


def build_sensor(settings: Settings) -> Sensor:
    if not (config := settings.config()).is_measured:
        return ExactSensor()
    sensor: Sensor
    if config.sensor is None:
        sensor = _build_sweeps(settings, config)
    else:
        settings.refuse("with a sensor of your own", "measurement")
        sensor = CheckedSensor(copy.deepcopy(config.sensor))
    return sensor if config.rf_chains == 1 else SharedSensor(sensor, config.rf_chains)


def _build_sweeps(settings: Settings, config: SettledConfig) -> Sensor:
    sizes = config.num_aps, config.num_ues, config.num_beams
    every = check_int("sweep_every (at most num_beams)", settings["sweep_every"], 1, sizes[2])
    count = sizes[2] if settings["report_beams"] == "all" else settings["report_beams"]
    check_int("report_beams (at most num_beams)", count, 1, sizes[2])
    is_rotating, delay_slots = settings["sweep"] == "rotating", settings["report_delay_slots"]
    if (every if is_rotating else 1) + delay_slots > NEVER_SWEPT:
        raise InputError(
            f"a reading would be {NEVER_SWEPT} slots old, which rss_age cannot tell from never; "
            "lower report_delay_slots or sweep_every"
        )
    check_size(*sizes, num_slots=delay_slots // every + 1)
    if delay_slots and config.independent_drops:
        doubt("report_delay_slots has no effect while independent_drops is on")
    noise_db = settings["measurement_noise_db"]
    return SweepSensor(every, is_rotating, noise_db, count, delay_slots, config.noise_dbm)


def build_reward(config: SettledConfig, rule: WeightRule) -> rewards.Reward:
    queues = rule if isinstance(rule, weights.Queues) else None
    if config.reward == "delay":
        if queues is None:
            raise InputError("the reward 'delay' needs queues; leave weights out, or give 'queue'")
        return rewards.Delay(queues, config.num_steps)
    if config.reward == "log_utility":
        return rewards.LogUtility(queues)
    return rewards.WeightedSumRate()


def build_handovers(config: SettledConfig) -> Handovers | None:
    slots = config.handover_slots
    return None if slots is None else Handovers(slots, config.schedules_per_slot, config.rf_chains)


def _build_statistical(settings: Settings) -> Channel:
    settings.refuse("without a trace", "replay")
    if positions_m := settings.get("ap_positions_m"):
        settings.fix("ap_positions_m", num_aps=len(positions_m))
    if "mobility" in settings:
        settings.refuse("with a mobility of your own", "ue_speed_mps")
        mobility = copy.deepcopy(settings["mobility"])
    else:
        mobility = RandomWalk(settings["ue_speed_mps"])
        if settings["independent_drops"] and mobility.speed_mps != ARGUMENTS["ue_speed_mps"].usual:
            doubt(
                "ue_speed_mps has no effect while independent_drops is on; turn that off, as with "
                "--no-independent-drops, to let the UEs move"
            )
    antennas, spacing_m = _build_antennas(settings), settings["ap_spacing_m"]
    ap_xy_m = np.array(positions_m) if positions_m else grid_m(settings["num_aps"], spacing_m)
    heights_m = settings["ap_height_m"], settings["ue_height_m"]
    layout = Layout(ap_xy_m, *heights_m, spacing_m / 2, settings["num_ues"])
    scenario, carrier_ghz = settings["scenario"], settings["carrier_ghz"]
    parts = layout, antennas, mobility, settings["slot_s"]
    if version := VERSIONS.get(settings.get("channel_model", "nyu")):
        settings.refuse("unless channel_model is 'nyu'", "blockage")
        return Tr38901Channel(
            version, scenario, carrier_ghz, settings.get("indoor_share", 0), *parts
        )
    settings.refuse("unless channel_model is 'tr38901' or 'tr38901-v16'", "indoor_share")
    check_float("carrier_ghz", carrier_ghz, *CARRIER_RANGE_GHZ)
    if scenario == "RMa":
        check_float("ap_height_m in RMa", layout.ap_height_m, 10, 150)
    models = model_parameters(scenario, carrier_ghz, layout.ap_height_m)
    return NyuChannel(models, *parts, settings["blockage"])


def _build_replay(settings: Settings) -> Channel:
    settings.refuse("with a trace", "layout")
    trace = load_trace(settings["trace"])
    num_slots, num_aps, _, depth = trace.shape
    if settings["independent_drops"] and num_slots > 1:  # or every drop would be the first slot
        settings["random_start"] = True
    points = _choose_points(settings, trace)
    settings.fix("the trace", num_aps=num_aps)
    num_ues = settings.setdefault("num_ues", min(ARGUMENTS["num_ues"].usual, len(points)))
    if num_ues > len(points):
        long = "" if trace.ue_slots is None else " that last for an episode; see num_slots"
        raise InputError(f"num_ues is {num_ues}, but the trace offers {len(points)} points{long}")
    ages = settings.get("sweep") == "rotating" or settings.get("report_delay_slots")
    if ages and num_slots == 1 and not settings["independent_drops"]:
        doubt(
            "the trace has no time axis, so its UEs stand still and no reading goes stale; import "
            "a drive with its slots, or choose MmwSel-Sparse-v0"
        )
    if trace.carrier_hz is not None:
        settings.fix("the trace", carrier_ghz=trace.carrier_hz / 1e9)
    if (carrier_ghz := settings.get("carrier_ghz")) is not None:
        check_float("carrier_ghz", carrier_ghz, 0.1, 10_000)
    if trace.rss_dbm is not None:
        reason = "with a trace of RSS, which has power and beams built in"
        settings.refuse(reason, "antennas", "horn")
        settings.fix("the trace", num_beams=depth)
    if trace.slot_s is not None:
        settings.fix("the trace", slot_s=trace.slot_s)
    antennas = _build_antennas(settings) if trace.rss_dbm is None else None
    return TraceChannel(trace, points, num_ues, antennas, carrier_ghz, *_playing(settings, trace))


def _choose_points(settings: Settings, trace: Trace) -> np.ndarray:
    """Those from which a drop draws its UEs."""
    is_reached = trace.is_reached()
    if settings.get("trace_points") == REACHED:
        if not is_reached.any():
            raise InputError("no AP reaches any point of the trace")
        settings["trace_points"] = np.flatnonzero(is_reached).tolist()
    points = np.array(settings.get("trace_points", range(len(is_reached))))
    check_int("trace_points", int(points[-1]), 0, len(is_reached) - 1)
    if num_dead := np.count_nonzero(~is_reached[points]):
        doubt(
            f"no AP ever reaches {num_dead:,} of the trace's {len(points):,} points, and UEs drawn "
            f"there starve under any agent; trace_points={REACHED!r} leaves them out"
        )
    if trace.ue_slots is None or settings["independent_drops"]:
        return points
    lengths, needed = trace.ue_slots[points], settings["num_slots"]
    if needed > lengths.max():
        raise InputError(f"num_slots is {needed}, but the longest drive has {lengths.max()}")
    if num_short := np.count_nonzero(lengths < needed):
        doubt(
            f"{num_short:,} of the {len(points):,} drives are shorter than an episode of {needed} "
            "slots, and are never drawn; a lower num_slots takes more of them in"
        )
    return points[lengths >= needed]


def _playing(settings: Settings, trace: Trace) -> tuple[int | None, bool]:
    """Among how many first slots to draw, if any; and whether the trace loops."""
    length, needed = trace.shape[0], 1 if settings["independent_drops"] else settings["num_slots"]
    # A trace that knows its slots' length is a stretch of time, whose end does not join its start.
    loops = (trace.slot_s is None and trace.ue_slots is None) or needed > length
    num_starts = length if loops else length - needed + 1
    latest_start = num_starts - 1 if settings["random_start"] else 0
    if length > 1 and latest_start + needed > length:
        doubt(
            f"an episode of {needed} slots can run past the end of the trace's {length}, where the "
            "channel jumps back to the first; lower num_slots, and leave random_start off"
        )
    return num_starts if settings["random_start"] else None, loops


def _build_antennas(settings: Settings) -> Antennas:
    sizes = settings["num_aps"], settings["num_ues"]
    check_size(*sizes, settings.get("num_beams", 1))
    if isinstance(orientation_deg := settings["ap_orientation_deg"], list):
        settings.fix("ap_orientation_deg", num_aps=len(orientation_deg))
    spec, shape = settings["codebook"], {}
    if isinstance(spec, str) and parse_spec(spec).is_horn:
        shape = {name: settings[name] for name in ("beamwidth_deg", "sidelobe_db")}
    else:
        settings.refuse("unless the codebook is the horn", "horn")
    if isinstance(spec, Codebook):
        settings.refuse("with a codebook object", "downtilt_deg")
    else:
        shape["downtilt_deg"] = settings["downtilt_deg"]
    codebook = make_codebook(spec, settings.get("num_beams"), **shape)
    check_size(*sizes, codebook.num_beams)
    settings.fix("the codebook", num_beams=codebook.num_beams)
    orientations_deg = np.broadcast_to(orientation_deg, settings["num_aps"])
    return Antennas(
        codebook, settings["tx_power_dbm"], orientations_deg, shape.get("downtilt_deg", 0.0)
    )
