"""A trace divided into drives to learn from and drives to be scored on, and rows from either."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.decisions import Instance
from mmw_agents.evaluation.report.statistics import mean, standard_error
from mmw_agents.evaluation.report.training_report import Score
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.learning.training.lessons import Rows
from mmw_agents.registry import make_solver
from mmw_agents.solution import Solver
from mmw_agents.solvers.common.history import SweepHistory
from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Trace, load_trace
from mmw_gym.env.actions import idle_action
from mmw_gym.env.config import argument_name
from mmw_gym.env.tasks import resolve
from mmw_gym.io.tables.labels import Selection, select
from mmw_gym.support.checks import check_int

_HELD_OUT_SHARE = 0.3
_FEWEST_GROUPS, _USUAL_GROUPS, _MOST_GROUPS = 3, 5, 20
_USUAL_UES, _MOST_SLOTS = 10, 48
_SCORED_PER_EPISODE = 4


@dataclass(frozen=True)
class Division:
    """Which points of a trace serve what.

    Attributes:
        arguments: Of the env, but for `trace_points`.
        training: The points to learn and to tune on.
        groups: The held-out points, in groups that share none. An episode draws from one group.
    """

    arguments: dict[str, Any]
    training: list[int]
    groups: list[list[int]]

    @property
    def held_out(self) -> list[int]:
        return sorted(point for group in self.groups for point in group)

    def make_env(self, points: Sequence[int], **changes: Any) -> MmwSelEnv:
        changes["trace_points"] = list(points)
        with warnings.catch_warnings(action="ignore"):  # `divide` has given them
            return MmwSelEnv(**self.arguments | changes)


def divide(
    source: Any, env: Mapping[str, Any] | str | None, held_out: Selection | None
) -> Division:
    """Hold out the points with the labels `held_out`, or else the last of each series of labels."""
    given = {"task": env} if isinstance(env, str) else dict(env or {})
    given = {name if name == "task" else argument_name(name): v for name, v in given.items()}
    if "trace" in given:
        raise InputError("give the trace by itself, and not among the env's arguments too")
    trace = load_trace(source)
    has_time, noun = trace.shape[0] > 1, "drives" if trace.shape[0] > 1 else "points"
    given.setdefault("task", "MmwSel-Track-v0" if has_time else "MmwSel-Sparse-v0")
    if has_time:
        if trace.slot_s is None:  # with it, an episode never runs past the end
            trace = replace(trace, slot_s=resolve(given).get("slot_s", 0.1))
        given = {"random_start": True, "num_slots": min(trace.episode_slots, _MOST_SLOTS)} | given
    arguments = {"trace_points": "reached"} | given | {"trace": trace}
    whole = MmwSelEnv(**arguments | {"num_ues": 1})
    if not whole.config.is_measured or whole.config.needs_planning:
        raise InputError(
            "a predictor needs a task with measured RSS and no handovers or other reward, such as "
            "MmwSel-Track-v0 or MmwSel-Sparse-v0"
        )
    usable = set(whole.channel.candidates.tolist())  # type: ignore[attr-defined]
    labels = trace.labels("ue")
    chosen = (
        _last_of_each_series(trace) if held_out is None else select(labels, held_out, "--held-out")
    )
    training, scored = sorted(usable - set(chosen)), sorted(usable & set(chosen))
    usual_ues = max(min(len(scored) // _USUAL_GROUPS, _USUAL_UES), 1)
    num_ues = check_int("num_ues", given.get("num_ues", usual_ues))
    count = min(len(scored) // num_ues, _MOST_GROUPS)
    if count < _FEWEST_GROUPS or len(training) < num_ues:
        raise InputError(
            f"too few {noun}: {len(training)} are left to train on and {len(scored)} are held out, "
            f"but with num_ues={num_ues} training needs {num_ues}, and an interval "
            f"{_FEWEST_GROUPS * num_ues}; record more, or see --held-out, --num-ues and --num-slots"
        )
    groups = [scored[first::count] for first in range(count)]
    return Division(arguments | {"num_ues": num_ues}, training, groups)


def _last_of_each_series(trace: Trace) -> list[int]:
    """Labels such as s1_7 and s2_7 are of two series. Names with no series of their own are one."""
    stems = [re.sub(r"\d+( \(\d+\))?$", "", label) for label in trace.labels("ue")]
    series = defaultdict(list)
    for point, stem in enumerate(stems):
        series[stem].append(point)
    few = sorted(point for own in series.values() if len(own) < 3 for point in own)
    parts = [few, *(own for own in series.values() if len(own) >= 3)]
    return [point for own in parts for point in own[len(own) - round(_HELD_OUT_SHARE * len(own)) :]]


def play(env: MmwSelEnv, rng: np.random.Generator, per_episode: int | None) -> Iterator[Instance]:
    """Slots of episode after episode, each with its earlier sweeps. No action changes a reading.

    With `per_episode`, so many of each at most, and none that still holds the first slot's sweep.
    """
    config, idle = env.config, idle_action(env.config)
    slots = np.arange(1 if config.independent_drops else config.num_slots)
    start_up = (config.sweep_every or 1) + (config.report_delay_slots or 0)
    while True:
        env.reset(seed=int(rng.integers(2**32, 2**62)))  # far from the seeds of any suite
        wanted = slots
        if per_episode is not None:
            wanted = rng.permutation(slots[min(start_up, len(slots) - 1) :])[:per_episode]
        history = None
        for slot in range(wanted.max() + 1):
            for _ in range(config.schedules_per_slot if slot else 0):
                env.step(idle)
            seen = env.observed_problem
            assert isinstance(seen, ObservedProblem)
            history = history or SweepHistory(seen)
            history.add(seen)
            if slot in wanted:
                earlier_dbm = history.readings_dbm[1:].copy()
                yield Instance(env.problem, replace(seen, earlier_rss_dbm=earlier_dbm))


def draw_scored(env: MmwSelEnv, count: int, rng: np.random.Generator, reference: str) -> HeldOut:
    """`count` instances, with the value that `reference` finds on the truth."""
    instances, solver = (
        list(islice(play(env, rng, _SCORED_PER_EPISODE), count)),
        make_solver(reference),
    )
    return HeldOut(instances, [solver.solve(each.problem).value_bps for each in instances])


class HeldOutGroups:
    """Episodes that share a drive are not independent, so the error is that between groups."""

    def __init__(self, division: Division, num_instances: int) -> None:
        rng, count = np.random.default_rng(0), math.ceil(num_instances / len(division.groups))
        envs = map(division.make_env, division.groups)
        self._groups = [draw_scored(env, count, rng, "exact") for env in envs]

    def score(self, solver: Solver) -> Score:
        each = [group.score(solver).share for group in self._groups]
        return Score(mean(each), standard_error(each), each)


class Played:
    """Slots of an env in memory, with the columns of a dataset that a predictor learns from."""

    def __init__(self, env: MmwSelEnv, count: int, rng: np.random.Generator) -> None:
        self.config, self.radio = env.config.to_dict(), env.config.radio.to_dict()
        rows = [
            {"rss_dbm": truth.rss_dbm, "observed_rss_dbm": seen.rss_dbm}
            | {name: getattr(seen, name) for name in ("rss_age", "earlier_rss_dbm")}
            for truth, seen in islice(play(env, rng, None), count)
        ]
        self._columns = {
            name: np.array([row[name] for row in rows], np.float32) for name in rows[0]
        }

    def __len__(self) -> int:
        return len(self._columns["rss_dbm"])

    def read(self, rows: Any) -> Rows:
        return {name: column[rows] for name, column in self._columns.items()}
