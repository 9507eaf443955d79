"""The memory of an agent, and of a dataset's row: each beam's last few readings."""

import numpy as np

from mmw_gym import ObservedProblem
from mmw_gym.env.sensing import NEVER_SWEPT

NUM_SWEEPS = 4


class SweepHistory:
    """Follows the observations of one drop, slot by slot.

    Attributes:
        readings_dbm: float32 `[sweep, AP, UE, beam]`, each beam's latest sweep first. It is -200
            where that sweep gave no report, and NaN where there has been no such sweep.
    """

    def __init__(self, problem: ObservedProblem) -> None:
        self.readings_dbm = np.full((NUM_SWEEPS, *problem.rss_dbm.shape), np.nan, np.float32)
        self._last: ObservedProblem | None = None
        self.add(problem)

    def add(self, problem: ObservedProblem) -> None:
        """Take in the next observation. One that repeats the last is of the same slot."""
        last, self._last = self._last, problem
        is_new = problem.rss_age < NEVER_SWEPT
        if last is not None:
            is_same = np.array_equal(problem.rss_age, last.rss_age)
            if is_same and np.array_equal(problem.rss_dbm, last.rss_dbm):
                return
            is_new &= problem.rss_age <= last.rss_age
        ap, beam = np.nonzero(is_new)
        self.readings_dbm[1:, ap, :, beam] = self.readings_dbm[:-1, ap, :, beam]
        self.readings_dbm[0, ap, :, beam] = problem.rss_dbm[ap, :, beam]

    def fits(self, problem: ObservedProblem) -> bool:
        return self.readings_dbm.shape[1:] == problem.rss_dbm.shape
