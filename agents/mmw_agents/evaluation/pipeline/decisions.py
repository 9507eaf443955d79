"""The one place where any comparison asks an agent for a decision, times it and scores it.

An agent is shown the observed problem and a `Reference` the true one. Both are scored on the truth.
"""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.wrapped import Driver, WrappedModel, Wrappers
from mmw_agents.evaluation.report.statistics import mean
from mmw_agents.registry import Agent, attach, make_actor, make_solver
from mmw_agents.solution import Attachable, Solver
from mmw_gym import IDLE, InputError, MmwSelEnv, ObservedProblem, Problem, Schedule
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env.actions import idle_action
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_int

EnvArguments = Mapping[str, Any] | str | None
"""The env's arguments, which may name an id as `task`, or just an id."""


class Stored(NamedTuple):
    """A problem that has no env behind it, such as a row of a dataset."""

    problem: Problem
    observed_problem: Problem

    @classmethod
    def of_row(cls, row: Mapping[str, Any], radio: Mapping[str, Any]) -> "Stored":
        """From the columns of a dataset. Readings come with the history that the row holds."""
        truth = Problem(row["rss_dbm"], row["weights"], **radio)
        if "rss_age" not in row:
            return cls(truth, truth)
        past = {name: row[name] for name in ("rss_age", "earlier_rss_dbm") if name in row}
        return cls(truth, ObservedProblem(row["observed_rss_dbm"], row["weights"], **past, **radio))


class Reference:
    """A solver that is trusted with the truth, to set the value that agents are held to."""

    def __init__(self, solver: Solver) -> None:
        self.solve = solver.solve
        if isinstance(solver, Attachable):
            self.attach = solver.attach


class Decision(NamedTuple):
    """What a solver chose, and what that is worth on the true channel.

    Attributes:
        is_optimal: The solver was shown the truth, and claims a proof.
        lost_db: `[link]`, how far each chosen beam truly lies below the best of its AP-UE pair.
            Links that stay silent count too, unless no beam of the pair has any signal.
    """

    schedule: Schedule
    value_bps: float
    is_optimal: bool
    time_s: float
    lost_db: np.ndarray


def start_episode(solver: Solver, env: LiveEnv) -> None:
    """As `attach`, but our own stand-ins get the real env."""
    if isinstance(solver, Reference | WrappedModel) and isinstance(solver, Attachable):
        solver.attach(env)
    else:
        attach(solver, env)


def decide(solver: Solver, env: LiveEnv | Stored) -> Decision:
    """The solver's answer to the env as it stands. The env does not move."""
    truth = env.problem
    shown = truth if isinstance(solver, Reference) else env.observed_problem
    began_s = time.perf_counter()
    solution = solver.solve(shown)
    time_s = time.perf_counter() - began_s

    played = chosen = solution.schedule
    ap = np.flatnonzero(chosen.active)
    beams_dbm = truth.rss_dbm[ap, chosen.ue[ap]]
    chosen_dbm, best_dbm = beams_dbm[range(len(ap)), chosen.beam[ap]], beams_dbm.max(axis=1)
    if shown is not truth:
        ue = chosen.ue.copy()
        ue[ap[~truth.radio.usable(chosen_dbm)]] = IDLE
        played = Schedule(ue, chosen.beam)
    has_signal = best_dbm > RSS_FLOOR_DBM
    lost_db = best_dbm[has_signal] - chosen_dbm[has_signal]
    is_optimal = solution.is_optimal and shown is truth
    return Decision(chosen, truth.weighted_sum_rate(played), is_optimal, time_s, lost_db)


@dataclass(frozen=True)
class Instances:
    """Some steps of each seed's episode. Iterating gives `env` itself at each of them in turn.

    Attributes:
        driver: Plays the episode. By default all APs idle.
    """

    env: MmwSelEnv
    seeds: Sequence[int]
    steps: Sequence[int] = (0,)
    driver: Driver | None = None

    def __iter__(self) -> Iterator[MmwSelEnv]:
        return self.met_by([])

    def met_by(self, solvers: Sequence[Solver]) -> Iterator[MmwSelEnv]:
        """Iterate, and show every step in between to the solvers that may keep state."""
        env, followers = self.env, [each for each in solvers if isinstance(each, Attachable)]
        idle = idle_action(env.config)
        for seed in self.seeds:
            env.reset(seed=seed)
            for solver in followers:
                start_episode(solver, env)
            for step in range(max(self.steps) + 1):
                if step:
                    env.step(self.driver(env) if self.driver else idle)
                if step in self.steps:
                    yield env
                else:
                    for solver in followers:
                        decide(solver, env)


class Tally(NamedTuple):
    """Many decisions: their values `[N]`, their median time, and how good their beams were."""

    values_bps: np.ndarray
    decision_s: float
    beams: dict[str, float]

    @classmethod
    def of(cls, decisions: Iterable[Decision]) -> "Tally":
        _, values_bps, _, times_s, losses_db = zip(*decisions, strict=True)
        lost_db = np.concatenate(losses_db)
        beams = {"top1_accuracy": mean(lost_db == 0), "lost_db": mean(lost_db)}
        return cls(np.array(values_bps), float(np.median(times_s)), beams)


def decide_each(solver: Solver, instances: Instances | Iterable[Stored]) -> Tally:
    envs = instances.met_by([solver]) if isinstance(instances, Instances) else instances
    return Tally.of(decide(solver, env) for env in envs)


def stream_for_run(seed: int) -> np.random.Generator:
    """An agent's running random stream, apart from that of an env with the same seed."""
    return np.random.default_rng([check_int("seed", seed, low=0), 1])


def solver_for_run(
    agent: Agent, seed: int, wrappers: Wrappers = (), driver: Driver | None = None
) -> Solver:
    """A solver on `stream_for_run`, or a model behind its `wrappers`."""
    if wrappers and (actor := make_actor(agent)):
        return WrappedModel(actor, wrappers, driver)
    return make_solver(agent, stream_for_run(seed))


def make_env(arguments: EnvArguments) -> MmwSelEnv:
    if not isinstance(arguments, Mapping | str | None):
        raise InputError(
            f'env is an id or a dict of the env\'s arguments, such as {{"num_aps": 4}}, not '
            f"{arguments!r}; give your own wrappers as wrappers="
        )
    return MmwSelEnv(task=arguments) if isinstance(arguments, str) else MmwSelEnv(**arguments or {})
