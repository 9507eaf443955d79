"""What Drive's agents are trained, tuned and judged on: statistical channels and Munich.

Nothing here reads a test city, or an env seed below 1,000.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmw_agents import make_solver
from mmw_agents.evaluation.pipeline.decisions import Instance, decide
from mmw_agents.solvers.common.history import Memory
from mmw_gym import MmwSelEnv, Trace, load_trace
from mmw_gym.env.actions import idle_action

DRIVE = {"task": "MmwSel-Drive-v0", "num_slots": 100}
SCARCE = {"report_beams": 1, "report_delay_slots": 3}
TRAINING_ROUTES, VALIDATION_ROUTES = np.arange(35), np.arange(35, 50)
"""Of Munich's 50 routes."""
FIRST_VALIDATION_SEED, FIRST_TRAINING_SEED = 1000, 10_000
SETS = {"umi": 1, "scarce": 1, "munich": 2}
"""With their weights: Munich stands for both test cities."""


def varied_munich(routes: np.ndarray, rng: np.random.Generator) -> Trace:
    """New channels from old: links turned, mirrored, reversed in time, and laid over others."""
    trace, layers = load_trace("munich-routes"), []
    num_aps = trace.shape[1]
    chosen = rng.choice(routes, 25)
    for depth_db in (rng.uniform(-8, 4, (num_aps, 25)), rng.uniform(-50, -3, (num_aps, 25))):
        time = slice(None, None, rng.choice([-1, 1]))
        gain, azimuth, elevation = (
            part[time][:, :, chosen] for part in (trace.path_gain, trace.aod_az, trace.aod_el)
        )
        turn_deg = rng.uniform(0, 360, (num_aps, 25, 1))
        azimuth = (rng.choice([-1, 1], (num_aps, 25, 1)) * azimuth + turn_deg) % 360 - 180
        layers.append((gain * 10 ** (depth_db[..., None] / 10), azimuth, elevation))
        chosen = rng.choice(routes, 25)
    gain, azimuth, elevation = (np.concatenate(part, -1) for part in zip(*layers, strict=True))
    return Trace(path_gain=gain, aod_az=azimuth, aod_el=elevation, carrier_hz=28e9, slot_s=0.04)


def turned_munich(routes: np.ndarray, rng: np.random.Generator) -> Trace:
    """Those routes as they are, with each AP facing anew."""
    trace = load_trace("munich-routes")
    turn_deg = rng.uniform(0, 360, (trace.shape[1], 1, 1))
    gain, azimuth, elevation = (
        part[:, :, routes] for part in (trace.path_gain, trace.aod_az, trace.aod_el)
    )
    azimuth = (azimuth + turn_deg) % 360 - 180
    return Trace(path_gain=gain, aod_az=azimuth, aod_el=elevation, carrier_hz=28e9, slot_s=0.04)


def arguments_of(name: str, routes: np.ndarray, rng: np.random.Generator) -> dict:
    if name == "munich":
        return DRIVE | {"trace": turned_munich(routes, rng)}
    return DRIVE | (SCARCE if name == "scarce" else {})


def draw_training_env(rng: np.random.Generator) -> dict:
    """The arguments of one episode. Half are in Munich, and a tenth have other reports."""
    shares = {"umi": 0.24, "scarce": 0.24, "munich": 0.08, "varied": 0.38, "nyu": 0.06}
    if (kind := rng.choice(list(shares), p=list(shares.values()))) in SETS:
        return arguments_of(kind, TRAINING_ROUTES, rng)
    reports = {"report_beams": int(rng.integers(1, 5)), "report_delay_slots": int(rng.integers(4))}
    if kind == "nyu":
        return DRIVE | {"channel_model": "nyu"} | reports
    city = DRIVE | {"trace": varied_munich(TRAINING_ROUTES, rng)}
    return city | reports if rng.random() < 0.13 else city


def play(arguments: dict, seed: int, slots: range) -> Iterator[Instance]:
    """Those slots of one episode, each with its earlier sweeps."""
    env, memory = MmwSelEnv(**arguments), Memory()
    env.reset(seed=seed)
    memory.attach(env)
    for slot in range(max(slots) + 1):
        seen = memory.recall(env.observed_problem)
        if slot in slots:
            yield Instance(env.problem, seen)
        env.step(idle_action(env.config))


def solved_rows(name: str, episodes: int, is_training: bool) -> list[tuple[Instance, float]]:
    """Ten instances of each episode, with the value of `search` on the truth."""
    first = FIRST_TRAINING_SEED if is_training else FIRST_VALIDATION_SEED
    routes, search = TRAINING_ROUTES if is_training else VALIDATION_ROUTES, make_solver("search")
    return [
        (each, search.solve(replace(each.problem, ack=None)).value_bps)
        for seed in range(first, first + episodes)
        for each in play(
            arguments_of(name, routes, np.random.default_rng(seed)), seed, range(14, 100, 9)
        )
    ]


def share(solver: object, rows: list[tuple[Instance, float]]) -> float:
    """In %."""
    return 100 * float(np.mean([decide(solver, each)[1].value_bps / best for each, best in rows]))


def headline(shares: dict[str, float]) -> float:
    return float(np.average([shares[name] for name in SETS], weights=list(SETS.values())))
