"""Makes rows. Each follows from the job and its own index alone, wherever it is made."""

import copy
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from mmw_agents import Solution, Solver
from mmw_agents.parallel.frozen import (
    FrozenAgent,
    FrozenEnv,
    keeping_global_streams,
    seed_global_streams,
)
from mmw_agents.registry import attach
from mmw_agents.solvers.common.history import SweepHistory
from mmw_datasets.generation.labels import Labeler, best_label
from mmw_datasets.splits import points_of
from mmw_datasets.storage.manifest import Manifest
from mmw_datasets.storage.shards import Columns
from mmw_gym import MmwSelEnv, ObservedProblem, Schedule
from mmw_gym.env.actions import idle_action

Row = dict[str, Any]

_ENV_STREAM, _LABELER_STREAM, _DRIVER_STREAM = range(3)
_STAGE_BYTES = 600_000
_MAX_STAGE_ROWS = 16


@dataclass(frozen=True)
class Job:
    """All that a worker needs.

    Attributes:
        manifest: The dataset's description, without shards.
        env: Holds its files, so that workers need none of the user's.
        labelers: In the order that they run.
        driver: Schedules the steps between a rollout's rows; None leaves them to the labelers.
        optional_checksums: The `sources` that a stored dataset may lack and still be resumed.
        stored_labels: By row, what a resumed rollout plays in place of the labeler's answer. Its
            new rows then follow from the stored ones, even if the labeler answers otherwise.
    """

    manifest: Manifest
    env: FrozenEnv
    labelers: list[Labeler]
    driver: Labeler | None
    optional_checksums: set[str]
    stored_labels: dict[int, Schedule] = field(default_factory=dict)

    @property
    def parts(self) -> list[FrozenEnv | FrozenAgent]:
        return [self.env, *(each.frozen for each in [*self.labelers, self.driver] if each)]


def env_seed(seed: int, episode: int) -> int:
    """Hashed from both numbers, so that neighbouring seeds share no episodes."""
    return int(_stream(seed, episode, _ENV_STREAM).generate_state(1, np.uint64)[0]) >> 1


def step_of(manifest: Manifest, row: int) -> int:
    """The step that a row holds: the last of its stride, when weights have had time to move."""
    return (row % manifest.rows_per_episode + 1) * (manifest.stride or 1) - 1


class Sampler:
    """Plays a job's episodes. Each thread that uses it gets envs of its own."""

    def __init__(self, job: Job) -> None:
        self.job, self.manifest = job, job.manifest
        self._envs: dict[tuple[int, int | None], MmwSelEnv] = {}

    def reset(self, episode: int) -> tuple[MmwSelEnv, dict[str, np.ndarray]]:
        """The env at the start of `episode`, and its observation."""
        changes, first_point = {}, None
        if self.manifest.split_points is not None:
            points = points_of(episode, self.manifest.split_points)
            changes, first_point = {"trace_points": points}, points[0]
        key = threading.get_ident(), first_point
        if key not in self._envs:
            self._envs[key] = self.job.env.make(**changes)
        env = self._envs[key]
        return env, env.reset(seed=env_seed(self.manifest.seed, episode))[0]

    def rows(self, start: int, stop: int) -> Columns:
        """Rows `start` to `stop - 1`. An episode that began before `start` is played again."""
        columns = self.manifest.allocate(stop - start)
        make = self._drops if self.manifest.stride is None else self._rollouts
        with keeping_global_streams():
            for place, row in enumerate(make(start, stop)):
                for name, values in columns.items():
                    values[place] = row[name]
        return columns

    def _drops(self, start: int, stop: int) -> Iterator[Row]:
        """A few at a time, stage by stage, which keeps a stage's code in the processor's cache."""
        count = min(max(_STAGE_BYTES // self.manifest.row_bytes, 1), _MAX_STAGE_ROWS)
        if not all(labeler.needs_only_problem for labeler in self.job.labelers):
            count = 1
        for first in range(start, stop, count):
            episodes = range(first, min(first + count, stop))
            teams, posed = [self._labelers(episode) for episode in episodes], []
            for episode in episodes:
                env, observation = self.reset(episode)
                posed.append((env.problem, _question(episode, env, observation)))
            if count == 1:
                _attach_all(teams[0], env)
            yield from [
                row | _answer(*best_label(problem, team))
                for (problem, row), team in zip(posed, teams, strict=True)
            ]

    def _rollouts(self, start: int, stop: int) -> Iterator[Row]:
        length = self.manifest.rows_per_episode
        for first in range(start - start % length, stop, length):
            rows = self._play(first // length)
            yield from islice(rows, max(start - first, 0), min(stop - first, length))

    def _play(self, episode: int) -> Iterator[Row]:
        stride = self.manifest.stride or 1
        env, observation = self.reset(episode)
        labelers = drivers = self._labelers(episode)
        _attach_all(labelers, env)
        if self.job.driver is not None:
            drivers = [self.job.driver.start(_stream(self.manifest.seed, episode, _DRIVER_STREAM))]
            _attach_all(drivers, env)
        config, history = env.config, None
        # No action changes these weights or any reading, so the steps between rows need no solver.
        may_idle = config.is_measured and config.weights in ("random", "uniform")
        while True:
            if isinstance(seen := env.observed_problem, ObservedProblem):
                history = history or SweepHistory(seen)
                history.add(seen)
            is_stored = (env.step_index + 1) % stride == 0
            if may_idle and not is_stored:
                observation = env.step(idle_action(config))[0]
                continue
            label, winner = best_label(env.problem, labelers if is_stored else drivers)
            schedule = label.schedule
            if is_stored:
                row = episode * self.manifest.rows_per_episode + env.step_index // stride
                schedule = self.job.stored_labels.get(row, schedule)
                earlier = {"earlier_rss_dbm": history and history.readings_dbm[1:]}
                yield _question(episode, env, observation) | earlier | _answer(label, winner)
            observation = env.step(env.encode(schedule))[0]

    def _labelers(self, episode: int) -> list[Solver]:
        seed = self.manifest.seed
        if not all(each.frozen.is_own for each in [*self.job.labelers, self.job.driver] if each):
            seed_global_streams([seed, episode])
        return [each.start(_stream(seed, episode, _LABELER_STREAM)) for each in self.job.labelers]


def _attach_all(solvers: list[Solver], env: MmwSelEnv) -> None:
    for solver in solvers:
        attach(solver, env)


def _question(episode: int, env: MmwSelEnv, observation: dict[str, np.ndarray]) -> Row:
    """The columns that the env fills. They stay as they are when the env moves on."""
    return {
        "rss_dbm": env.problem.rss_dbm,
        "observed_rss_dbm": observation["rss"],
        "rss_age": observation.get("rss_age"),
        "weights": observation["weights"],
        "episode": episode,
        "step": env.step_index,
        "env_seed": env.np_random_seed,
        "points": copy.copy(getattr(env.channel, "points", None)),
    }


def _answer(label: Solution, winner: int) -> Row:
    return {
        "ue": label.schedule.ue,
        "beam": label.schedule.beam,
        "mcs": label.schedule.mcs,
        "value_bps": label.value_bps,
        "upper_bound_bps": label.upper_bound_bps,
        "is_optimal": label.is_optimal,
        "labeler": winner,
    }


def _stream(seed: int, episode: int, purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(purpose, episode))
