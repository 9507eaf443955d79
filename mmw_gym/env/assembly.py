"""Builds the channel and the weight rule that a configuration asks for.

Each builder returns its part and the configuration with the open values filled in. An argument
that the chosen part would ignore is refused, so that no one publishes a setting that did nothing.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mmw_gym.channels.nyu.channel import NyuChannel
from mmw_gym.channels.nyu.pathloss import CARRIER_RANGE_GHZ
from mmw_gym.channels.nyu.scenarios import SCENARIOS
from mmw_gym.channels.protocols import Channel
from mmw_gym.channels.traces import load_trace
from mmw_gym.channels.traces.channel import TraceChannel
from mmw_gym.codebooks import make_codebook
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.env import weights
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.weights import WeightRule
from mmw_gym.support.checks import check_float, check_int, check_size
from mmw_gym.support.errors import InputError

_DEFAULT_NUM_UES = 25
_LAYOUT = ("ap_spacing_m", "ap_positions_m", "ap_height_m", "ue_height_m")
_STATISTICAL = (*_LAYOUT, "ue_speed_mps", "mobility", "blockage")
_HORN = ("beamwidth_deg", "sidelobe_db")
_RADIO = ("tx_power_dbm", "codebook", *_HORN, "downtilt_deg", "ap_orientation_deg")
_REPLAY = ("trace_points", "random_start")
_QUEUE = ("arrival_bps", "packet_bits", "buffer_bits")


def build_channel(config: EnvConfig) -> tuple[Channel, EnvConfig]:
    if config.channel is not None:
        unused = (*_STATISTICAL, *_RADIO, *_REPLAY, "trace", "carrier_ghz")
        _refuse(config, unused, "with a channel of your own")
        num_aps, num_ues, num_beams = (check_int("channel.shape", n) for n in config.channel.shape)
        check_size(num_aps, num_ues, num_beams)
        config = _fix(config, "the channel", num_aps=num_aps, num_ues=num_ues, num_beams=num_beams)
        return copy.deepcopy(config.channel), config  # type: ignore[return-value]
    if isinstance(config.weights, list):
        config = _fix(config, "the list of weights", num_ues=len(config.weights))
    return _build_statistical(config) if config.trace is None else _build_replay(config)


def build_weight_rule(config: EnvConfig) -> tuple[WeightRule, EnvConfig]:
    if config.weights == "queue":
        config = _fill(config, arrival_bps=1e9, packet_bits=1e7, buffer_bits=2e9)
        if config.packet_bits > config.buffer_bits:
            raise InputError("packet_bits is larger than buffer_bits, so no packet would fit")
        sizes = config.arrival_bps, config.packet_bits, config.buffer_bits
        return weights.Queues(*sizes, config.step_s), config
    _refuse(config, _QUEUE, "unless weights is 'queue'")
    if config.weights == "proportional_fair":
        return weights.ProportionalFair(config.bandwidth_hz), config
    if config.weights == "random":
        return weights.LogNormal(), config
    if config.weights == "uniform":
        return weights.Fixed([1.0] * config.num_ues), config
    if isinstance(config.weights, list):
        weights.check_env_weights(config.weights, config.num_ues)
        return weights.Fixed(config.weights), config
    return copy.deepcopy(config.weights), config


def _build_statistical(config: EnvConfig) -> tuple[Channel, EnvConfig]:
    _refuse(config, _REPLAY, "without a trace")
    scenario = SCENARIOS[config.scenario]
    if config.ap_positions_m is not None:
        config = _fix(config, "ap_positions_m", num_aps=len(config.ap_positions_m))
    if config.mobility is None:
        config = _fill(config, ue_speed_mps=1.0)
    else:
        _refuse(config, ["ue_speed_mps"], "with a mobility of your own")
    config = _fill(
        config,
        num_aps=9,
        num_ues=_DEFAULT_NUM_UES,
        carrier_ghz=60.0,
        ap_spacing_m=scenario.ap_spacing_m,
        ap_height_m=scenario.ap_height_m,
        ue_height_m=1.5,
    )
    check_float("carrier_ghz", config.carrier_ghz, *CARRIER_RANGE_GHZ)
    if config.scenario == "RMa":
        check_float("ap_height_m in RMa", config.ap_height_m, 10, 150)
    codebook, config = _build_codebook(config)
    return NyuChannel(config, codebook), config


def _build_replay(config: EnvConfig) -> tuple[Channel, EnvConfig]:
    _refuse(config, _STATISTICAL, "with a trace")
    trace = load_trace(config.trace)
    num_slots, num_aps, num_points, depth = trace.shape
    if config.independent_drops and num_slots > 1:  # or every drop would be the first slot
        config = replace(config, random_start=True)
    if config.trace_points is not None:
        check_int("trace_points", config.trace_points[-1], 0, num_points - 1)
        num_points = len(config.trace_points)
    config = _fix(config, "the trace", num_aps=num_aps)
    config = _fill(config, num_ues=min(_DEFAULT_NUM_UES, num_points))
    if config.num_ues > num_points:
        raise InputError(f"num_ues is {config.num_ues}, but the trace offers {num_points} points")
    if trace.carrier_hz is not None:
        config = _fix(config, "the trace", carrier_ghz=trace.carrier_hz / 1e9)
    elif config.carrier_ghz is not None:
        check_float("carrier_ghz", config.carrier_ghz, 0.1, 10_000)
    if trace.rss_dbm is not None:
        _refuse(config, _RADIO, "with a trace of RSS, which has power and beams built in")
        codebook, config = None, _fix(config, "the trace", num_beams=depth)
    else:
        codebook, config = _build_codebook(config)
    return TraceChannel(config, trace, codebook), config


def _build_codebook(config: EnvConfig) -> tuple[Codebook, EnvConfig]:
    scenario = SCENARIOS[config.scenario]
    check_size(config.num_aps, config.num_ues, config.num_beams or 1)
    config = _fill(
        config, codebook="horn", tx_power_dbm=scenario.tx_power_dbm, ap_orientation_deg=0.0
    )
    if isinstance(config.ap_orientation_deg, list):
        _fix(config, "ap_orientation_deg", num_aps=len(config.ap_orientation_deg))
    if isinstance(config.codebook, str) and config.codebook.strip().lower() == "horn":
        config = _fill(config, beamwidth_deg=20.0, sidelobe_db=-30.0)
    else:
        _refuse(config, _HORN, "unless the codebook is the horn")
    if isinstance(config.codebook, Codebook):
        _refuse(config, ["downtilt_deg"], "with a codebook object")
    else:
        config = _fill(config, downtilt_deg=scenario.downtilt_deg)
    shape = {name: getattr(config, name) for name in ("num_beams", *_HORN, "downtilt_deg")}
    codebook = make_codebook(config.codebook, **{k: v for k, v in shape.items() if v is not None})
    check_size(config.num_aps, config.num_ues, codebook.num_beams)
    return codebook, _fix(config, "the codebook", num_beams=codebook.num_beams)


def _fill(config: EnvConfig, **defaults: Any) -> EnvConfig:
    """Set the values that the user left open."""
    return replace(config, **{k: v for k, v in defaults.items() if getattr(config, k) is None})


def _fix(config: EnvConfig, source: str, **values: Any) -> EnvConfig:
    """Set values that `source` dictates, and refuse others."""
    for name, value in values.items():
        given = getattr(config, name)
        if given is not None and not math.isclose(given, value, rel_tol=1e-7):
            raise InputError(f"{name} is {given:g}, but {source} has {value:g}; make them agree")
    return replace(config, **values)


def _refuse(config: EnvConfig, names: Iterable[str], reason: str) -> None:
    for name in names:
        if getattr(config, name) is not None and getattr(config, name) is not False:
            raise InputError(f"{name} has no effect {reason}; leave it out")
