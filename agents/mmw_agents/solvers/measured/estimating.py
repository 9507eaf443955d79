"""What agents for measured RSS share: their memory, and the search on their estimate."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.measured.history import SweepHistory
from mmw_agents.solvers.optimal.search.solver import SearchRun
from mmw_gym import ObservedProblem, Problem, Schedule
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_int

_KICKS_PER_AP = 6


class Estimate(NamedTuple):
    """The power `[AP, UE, beam]` to plan with, if a beam serves that UE and if it disturbs it.

    An uncertain beam deserves less trust as a signal than fear as interference.
    """

    signal_dbm: np.ndarray
    interference_dbm: np.ndarray

    def link_sinr_db(self, problem: Problem, schedule: Schedule) -> np.ndarray:
        """As `Problem.link_sinr_db`, with these powers in place of its own."""
        ap = np.flatnonzero(schedule.active)
        links, rss_dbm = (ap, schedule.ue[ap], schedule.beam[ap]), self.interference_dbm.copy()
        rss_dbm[links] = self.signal_dbm[links]
        return replace(problem, rss_dbm=rss_dbm).link_sinr_db(schedule)


class EstimatingSolver(ABC):
    """Estimates the channel from the readings so far, and runs `search` on the estimate.

    It must be shown the steps of an episode in order. A problem that has no `rss_age` is exact, and
    is searched as it is.

    Args:
        iterations: Kicks of the search. Default: 6 per AP.
        seed: Draws the kicks.
    """

    def __init__(self, iterations: int | None, seed: Seed) -> None:
        self.iterations = None if iterations is None else check_int("iterations", iterations, 0)
        self.seed = seed
        self._history: SweepHistory | None = None
        self._is_moving: bool | None = None

    def attach(self, env: LiveEnv) -> None:
        self._history, self._is_moving = None, not env.config.independent_drops

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        planned, interference, estimate = problem, None, None
        if isinstance(problem, ObservedProblem):
            signal_dbm, interference_dbm = estimate = self.observe(problem)
            planned = replace(problem, rss_dbm=signal_dbm)
            interference = np.exp(
                (interference_dbm - problem.noise_dbm) * NEPER_PER_DB, dtype=float
            )
        run = SearchRun(planned, None, self.seed, interference)
        kicks = _KICKS_PER_AP * problem.num_aps if self.iterations is None else self.iterations
        run.advance(0, kicks)
        schedule, sinr_db = run.best, None
        if estimate is not None and problem.ack is not None:
            sinr_db = estimate.link_sinr_db(problem, schedule)
        return Solution.of(problem, schedule, iterations=kicks, sinr_db=sinr_db)

    def observe(self, problem: ObservedProblem) -> Estimate:
        """Remember the next observation, and estimate the present channel."""
        # With no env to ask, only a drop's first slot is known to have nothing but fresh readings.
        is_same_drop = self._is_moving
        if is_same_drop is None:
            is_same_drop = bool(problem.rss_age.min() > 0 or (problem.rss_age == 1).any())
        if (
            is_same_drop
            and problem.earlier_rss_dbm is None
            and self._history
            and self._history.fits(problem)
        ):
            self._history.add(problem)
        else:
            self._history = SweepHistory(problem)
        return self.estimate(self._history.readings_dbm, problem.rss_age, problem.noise_dbm)

    @abstractmethod
    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        """From `SweepHistory.readings_dbm`, and `age` `[AP, beam]` of the latest sweeps."""
