"""What agents are scored on: episodes of an env, or problems that have no env behind them."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.decisions import Decision, Instance, decide, fingerprint
from mmw_agents.evaluation.pipeline.episodes import Episode, play_episode
from mmw_agents.evaluation.pipeline.wrapped import Driver, WrappedPolicy
from mmw_agents.evaluation.report.statistics import Run
from mmw_agents.parallel.frozen import FrozenEnv
from mmw_agents.parallel.snapshot import Contents
from mmw_agents.registry import attach, make_solver
from mmw_agents.solution import Attachable, Solver, action_of, has_memory
from mmw_gym import InputError, MmwSelEnv
from mmw_gym.env.actions import idle_action

EnvArguments = Mapping[str, Any] | str | None
"""The env's arguments, which may name an id as `task`, or just an id."""
Start = Callable[[int], Solver]
"""Gives the solver for the episode of that number."""

_DRIVER, _DRIVEN_EPISODES = "ngub1", 32


class Tally(NamedTuple):
    """What one agent did on some cases.

    Attributes:
        decisions: Those that are scored, in order.
        fingerprints: Of their instances, unless they are steps of whole episodes.
        runs: Of each whole episode.
        failure: Why the agent refused these cases, where the runner forgives that.
    """

    decisions: list[Decision]
    fingerprints: list[float]
    runs: list[Run]
    failure: str = ""

    @property
    def values_bps(self) -> np.ndarray:
        return np.array([each.value_bps for each in self.decisions])


@dataclass(frozen=True, eq=False)
class Episodes:
    """The episode of each seed, with its decisions at `steps` scored.

    Attributes:
        is_whole: The agent plays all of it, in closed loop, which gives a `Run`.
        is_driven: NGUB1 plays it, so that all agents meet the same weights.
    """

    env: FrozenEnv
    seeds: Sequence[int]
    steps: Sequence[int] = (0,)
    is_whole: bool = False
    is_driven: bool = False

    @property
    def key(self) -> tuple[Any, ...]:
        """All that tells these cases from others."""
        return self.env.key, tuple(self.seeds), tuple(self.steps), self.is_whole, self.is_driven

    def __iter__(self) -> Iterator[Instance]:
        """The scored instances, where no agent's action has a bearing on them."""
        env = self.env.make()
        for seed in self.seeds:
            env.reset(seed=seed)
            for step in range(max(self.steps) + 1):
                if step in self.steps:
                    yield Instance.of(env)
                env.step(idle_action(env.config))

    def play(self, start: Start, sees_truth: bool) -> Tally:
        env, tally = self.env.make(), Tally([], [], [])
        for seed in self.seeds:
            driver = _make_driver(self.env.key, seed) if self.is_driven else None
            info, solver = env.reset(seed=seed)[1], start(seed)
            begin_episode(solver, env, driver, sees_truth)
            if self.is_whole:
                first = Instance.of(env)
                episode, decisions = play_episode(solver, env, info)
                tally.decisions.extend(decisions[step] for step in self.steps)
                drawn = _fingerprint_of_run(first, env, episode)
                tally.runs.append(Run(episode.metrics(), episode.throughput_bps.tolist(), drawn))
            else:
                self._visit(solver, env, driver, sees_truth, tally)
        return tally

    def _visit(
        self, solver: Solver, env: MmwSelEnv, driver: Driver | None, sees_truth: bool, tally: Tally
    ) -> None:
        scored, action = set(self.steps), idle_action(env.config)
        for step in range(max(scored) + 1):
            if step:
                env.step(driver(env, action) if driver else action)
            if step in scored or has_memory(solver):
                instance = Instance.of(env, sees_truth)
                action, decision = decide(solver, instance)
            if step in scored:
                tally.decisions.append(decision)
                tally.fingerprints.append(fingerprint(instance.problem))


@dataclass(frozen=True, eq=False)
class Rows:
    """Instances with no env to attach to, such as those of a dataset.

    Attributes:
        read: Gives each instance, in new arrays, after the number of its episode.
        key: All that tells these cases from others.
    """

    read: Callable[[], Iterable[tuple[int, Instance]]]
    key: Any

    def play(self, start: Start, sees_truth: bool) -> Tally:
        tally = Tally([], [], [])
        for episode, rows in groupby(self.read(), lambda row: row[0]):
            solver = start(episode)
            tally.decisions.extend(decide(solver, instance)[1] for _, instance in rows)
        return tally

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Rows":
        """Each instance is an episode of its own."""
        return cls(partial(_numbered_copies, list(instances)), Contents(instances).key())


def _numbered_copies(instances: list[Instance]) -> Iterator[tuple[int, Instance]]:
    """Copies, so that no agent is quicker for the tables that another has left in a problem."""
    for number, (truth, shown) in enumerate(instances):
        fresh = copy.copy(truth)
        yield number, Instance(fresh, fresh if shown is truth else copy.copy(shown))


def begin_episode(
    solver: Solver, env: MmwSelEnv, driver: Driver | None = None, sees_truth: bool = False
) -> None:
    """Tell the solver of the episode that `env` has just begun."""
    if isinstance(solver, WrappedPolicy):
        solver.follow(env, driver)
    elif sees_truth and isinstance(solver, Attachable):
        solver.attach(env)
    else:
        attach(solver, env)


def make_env(arguments: EnvArguments) -> MmwSelEnv:
    if not isinstance(arguments, Mapping | str | None):
        raise InputError(
            f'env is an id or a dict of the env\'s arguments, such as {{"num_aps": 4}}, not '
            f"{arguments!r}; give your own wrappers as wrappers="
        )
    return MmwSelEnv(task=arguments) if isinstance(arguments, str) else MmwSelEnv(**arguments or {})


def _fingerprint_of_run(first: Instance, env: MmwSelEnv, episode: Episode) -> float:
    """Of what the env has drawn: channels, first readings and weights, and arrivals."""
    channels = fingerprint(first.problem) + fingerprint(Instance.of(env).problem, has_weights=False)
    arrivals = episode.throughput_bps.sum() if env.config.weights == "queue" else 0.0
    return channels + fingerprint(first.observed_problem) + float(arrivals)


@lru_cache(_DRIVEN_EPISODES)
def _make_driver(env_key: str, seed: int) -> Driver:
    """It keeps its actions, which are the same for every agent that meets this episode."""
    solver, played = make_solver(_DRIVER), dict[int, np.ndarray]()

    def drive(env: MmwSelEnv, own_action: np.ndarray) -> np.ndarray:
        env.acknowledge(own_action)  # or an agent would adapt to the failures of the driver
        if (step := env.step_index) not in played:
            solution = solver.solve(Instance.of(env).observed_problem)
            played[step] = action_of(solution, env.config.num_ues)
        return played[step]

    return drive
