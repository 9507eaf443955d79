"""What agents for measured RSS share: they are an estimator before `search`."""

from abc import ABC, abstractmethod

import numpy as np

from mmw_agents.solution import Seed
from mmw_agents.solvers.common.history import with_history
from mmw_agents.solvers.optimal.search.solver import Search
from mmw_agents.solvers.stages import Estimate, Stage, Staged
from mmw_gym import ObservedProblem


class EstimatingSolver(Staged, ABC):
    """Estimates the channel from the readings so far, and runs `search` on the estimate.

    Args:
        iterations: Kicks of the search. Default: 6 per AP.
        seed: Draws the kicks.
    """

    kicks_per_ap = 6  # an estimate is too rough to repay a long search

    def __init__(self, iterations: int | None, seed: Seed) -> None:
        search = Search(iterations=iterations, seed=seed)
        search.kicks_per_ap = self.kicks_per_ap
        super().__init__(search, Stage(self._estimate_of))

    @abstractmethod
    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        """From `SweepHistory.readings_dbm`, and `age` `[AP, beam]` of the latest sweeps."""

    def check_beams(self, problem: ObservedProblem) -> None:
        """Called before each estimate, for an estimator that knows only some codebooks."""

    def _estimate_of(self, problem: ObservedProblem) -> Estimate:
        self.check_beams(problem)
        readings_dbm = with_history(problem.rss_dbm, problem.rss_age, problem.earlier_rss_dbm)
        return self.estimate(readings_dbm, problem.rss_age, problem.noise_dbm)
