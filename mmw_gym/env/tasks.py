"""The registered ids. Each is the one env with some arguments preset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmw_gym.channels.traces import Trace, load_trace
from mmw_gym.codebooks.spec import parse_spec
from mmw_gym.env.config import ARGUMENTS, argument_name
from mmw_gym.support.checks import check_choice

STARTER = "MmwSel-Starter-v0"
"""`gym.make` puts wrappers around it. As a `task`, it is the env beneath them."""
_MEASURED = {"ap_spacing_m": 50, "weights": "random", "sweep_every": 4, "measurement_noise_db": 2}
_TRACK = {
    **_MEASURED,
    "sweep": "rotating",
    "report_beams": 4,
    "report_delay_slots": 1,
    "beamwidth_deg": 10,
    "slot_s": 0.04,
    "ue_speed_mps": 8.33,
    "num_slots": 200,
}
TASKS: dict[str, dict[str, Any]] = {
    "MmwSel-v0": {},
    "MmwSel-4x10-v0": {"num_aps": 4, "num_ues": 10},
    "MmwSel-16x40-v0": {"num_aps": 16, "num_ues": 40},
    "MmwSel-Sparse-v0": {**_MEASURED, "sweep": "fixed", "independent_drops": True},
    "MmwSel-Track-v0": _TRACK,
    "MmwSel-Drive-v0": {
        **_TRACK,
        "channel_model": "tr38901",
        "carrier_ghz": 28,
        "rate_model": "nr",
        "link_adaptation": "agent",
    },
    "MmwSel-Traffic-v0": {
        "ap_spacing_m": 50,
        "slot_s": 0.02,
        "ue_speed_mps": 8.33,
        "num_slots": 500,
        "weights": "queue",
        "arrival_bps": 0.7e9,
        "packet_bits": 1e8,
        "handover_slots": 2,
        "reward": "delay",
    },
    STARTER: {"num_aps": 4, "num_ues": 10, "weights": "random", "independent_drops": True},
}


def task_of(arguments: Mapping[str, Any] | str | None) -> str:
    """The id that is given, or that the arguments name as `task`."""
    task = arguments if isinstance(arguments, str) else dict(arguments or {}).get("task")
    task = task.removeprefix("mmw_gym:") if isinstance(task, str) else task
    return check_choice("env id", task or "MmwSel-v0", TASKS)


def resolve(arguments: Mapping[str, Any] | str | None) -> dict[str, Any]:
    """Plain `EnvConfig` arguments from an id, or from arguments that may name one as `task`.

    The user's arguments come first, then what a trace says of its slots, then the task's presets.
    A preset gives way where the part that would read it has been replaced.
    """
    presets = TASKS[task_of(arguments)].copy()
    given = {} if isinstance(arguments, str) else dict(arguments or {})
    given = {argument_name(name): value for name, value in given.items() if name != "task"}
    trace = None if given.get("trace") is None else load_trace(given["trace"])
    if trace is not None:
        presets = _fitted(presets, trace)
    if _spells(given.get("reward"), "delay"):
        presets["weights"] = "queue"
    unused = _unused(presets | given, trace)
    return {k: v for k, v in presets.items() if not {k, ARGUMENTS[k].part} & unused} | given


def _fitted(presets: dict[str, Any], trace: Trace) -> dict[str, Any]:
    """The presets with the trace's own slot length, and no count larger than the trace's."""
    num_slots, _, num_points, depth = trace.shape
    most = {"num_ues": num_points}
    if num_slots > 1:
        most["num_slots"] = num_slots = trace.episode_slots
    if trace.ue_slots is not None:  # or only the beginning of each drive would be played
        presets = {"num_slots": num_slots, "random_start": True} | presets
    if trace.rss_dbm is not None:
        most |= {"sweep_every": depth, "report_beams": depth}
    if trace.slot_s is not None:
        presets = ({"num_slots": num_slots} if num_slots > 1 else {}) | presets
        presets["slot_s"] = trace.slot_s
    return presets | {name: min(presets[name], most[name]) for name in most.keys() & presets}


def _unused(arguments: dict[str, Any], trace: Trace | None) -> set[str]:
    """The parts and the arguments that these arguments leave without effect."""
    given = {name for name, value in arguments.items() if value is not None and value is not False}
    codebook = arguments["codebook"] if "codebook" in given else "horn"
    is_horn = isinstance(codebook, str) and parse_spec(codebook).is_horn
    unused = set()
    if given & {"trace", "channel"}:
        unused |= {"layout", "num_aps"}
    if "ap_positions_m" in given:
        unused.add("num_aps")
    if "channel" in given or isinstance(arguments.get("weights"), list | tuple | np.ndarray):
        unused.add("num_ues")
    if "channel" in given or not is_horn or (trace is not None and trace.rss_dbm is not None):
        unused.add("horn")
    if given & {"mobility", "independent_drops"}:
        unused.add("ue_speed_mps")
    if "independent_drops" in given:
        unused.add("report_delay_slots")
    if "sensor" in given:
        unused.add("measurement")
    if not _spells(arguments.get("weights"), "queue"):
        unused |= {"queues", "reward"}
    return unused


def _spells(value: Any, choice: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == choice
