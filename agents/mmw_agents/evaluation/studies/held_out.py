"""Scores on instances that training never sees."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.pipeline.agents import freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import Episodes, Rows, Tally
from mmw_agents.evaluation.pipeline.decisions import Instance
from mmw_agents.evaluation.pipeline.runner import Job, Runner
from mmw_agents.evaluation.report.statistics import mean, shares, standard_error, warn_of_no_share
from mmw_agents.evaluation.report.training_report import Score
from mmw_agents.parallel.frozen import FrozenEnv
from mmw_agents.solution import Solver
from mmw_gym import InputError, MmwSelEnv

_AGED_SLOT = 12


class HeldOut:
    """Instances and their reference values `[N]`."""

    def __init__(self, instances: Episodes | Sequence[Instance], best_bps: ArrayLike) -> None:
        self.instances, self.best_bps = instances, np.array(best_bps)
        self._cases = instances if isinstance(instances, Episodes) else Rows.of(instances)
        first = next(iter(instances)).problem
        warn_of_no_share(self.best_bps, first.radio, is_fatal=not self.best_bps.any())

    @classmethod
    def of_env(cls, env: MmwSelEnv, count: int, reference: Solver, first_seed: int = 0) -> Self:
        """One instance of each of `count` seeds: the first, or slot 12 if readings age."""
        config = env.config
        slot = _AGED_SLOT if config.is_measured and not config.independent_drops else 0
        step = min(slot, config.num_slots - 1) * config.schedules_per_slot
        instances = Episodes(FrozenEnv(config), range(first_seed, first_seed + count), [step])
        return cls(instances, _play(reference, instances, sees_truth=True).values_bps)

    def score(self, solver: Solver) -> Score:
        each = shares(_play(solver, self._cases).values_bps, self.best_bps)
        error = standard_error(each)
        return Score(mean(each), None if np.isnan(error) else error)


class HeldOutEpisodes:
    """For a task that needs planning: the mean return of the seeds below `count`, over a rule's.

    With the reward `delay` that is the ratio of the waiting times, so less is better.
    """

    def __init__(self, env: MmwSelEnv, count: int, reference: Solver) -> None:
        self._cases = Episodes(FrozenEnv(env.config), range(count), (), is_whole=True)
        self._reference = self._returns(reference)
        if self._reference.mean() == 0:
            raise InputError("the reference's return is 0, so nothing can be scored against it")

    def score(self, solver: Solver) -> Score:
        returns, unit = self._returns(solver), self._reference.mean()
        ratio = float(returns.mean() / unit)
        error = standard_error((returns - ratio * self._reference) / unit)  # paired
        return Score(ratio, None if np.isnan(error) else error)

    def _returns(self, solver: Solver) -> np.ndarray:
        return np.array([run.metrics["return"] for run in _play(solver, self._cases).runs])


def _play(solver: Solver, cases: Episodes | Rows, sees_truth: bool = False) -> Tally:
    """In this process, since training has the other cores."""
    (agent,) = freeze(name_agents([solver])).values()
    job = Job(agent, cases, 0, sees_truth)
    return Runner(workers=1).run([job])[job]
