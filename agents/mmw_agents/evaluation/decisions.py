"""The one place where any comparison asks an agent for a decision, times it and scores it."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.evaluation.wrapped import Driver, WrappedModel, Wrappers
from mmw_agents.registry import Agent, attach, make_actor, make_solver
from mmw_agents.solution import Solver
from mmw_gym import InputError, MmwSelEnv, Problem, Schedule
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_int


class Stored(NamedTuple):
    """A problem that has no env behind it, such as a row of a dataset."""

    problem: Problem


class Decision(NamedTuple):
    """An agent's schedule, its true value, the agent's claim of a proof, and the time it took."""

    schedule: Schedule
    value_bps: float
    is_optimal: bool
    time_s: float


def decide(solver: Solver, env: LiveEnv | Stored) -> Decision:
    """The solver's answer to the env as it stands. The env does not move."""
    shown = env.problem
    began_s = time.perf_counter()
    solution = solver.solve(shown)
    time_s = time.perf_counter() - began_s
    value_bps = env.problem.weighted_sum_rate(solution.schedule)
    return Decision(solution.schedule, value_bps, solution.is_optimal, time_s)


def decide_each(solver: Solver, envs: Iterable[LiveEnv | Stored]) -> tuple[np.ndarray, float]:
    """The values `[N]` in bit/s, each the first of its episode, and the median time in seconds."""
    decisions = []
    for env in envs:
        if not isinstance(env, Stored):
            attach(solver, env)
        decisions.append(decide(solver, env))
    _, values_bps, _, times_s = zip(*decisions, strict=True)
    return np.array(values_bps), float(np.median(times_s))


def solver_for_run(
    agent: Agent, seed: int, wrappers: Wrappers = (), driver: Driver | None = None
) -> Solver:
    """A solver with one running random stream, apart from that of an env with the same seed."""
    if wrappers and (actor := make_actor(agent)):
        return WrappedModel(actor, wrappers, driver)
    return make_solver(agent, np.random.default_rng([check_int("seed", seed, low=0), 1]))


def make_env(arguments: Mapping[str, Any] | None) -> MmwSelEnv:
    if not isinstance(arguments, Mapping | None):
        raise InputError(
            f'env is a dict of the env\'s arguments, such as {{"num_aps": 4}}, not {arguments!r}; '
            "give your own wrappers as wrappers="
        )
    return MmwSelEnv(**(arguments or {}))


def first_instances(env: MmwSelEnv, seeds: Iterable[int]) -> Iterator[MmwSelEnv]:
    """`env` itself, reset with each seed in turn."""
    for seed in seeds:
        env.reset(seed=seed)
        yield env
