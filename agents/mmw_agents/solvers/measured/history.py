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
        self.readings_dbm = with_history(problem.rss_dbm, problem.rss_age, problem.earlier_rss_dbm)
        self._last = problem

    def add(self, problem: ObservedProblem) -> None:
        """Take in the next observation. One that repeats the last is of the same slot."""
        last, self._last = self._last, problem
        age = problem.rss_age
        if np.array_equal(age, last.rss_age) and np.array_equal(problem.rss_dbm, last.rss_dbm):
            return
        ap, beam = np.nonzero((age <= last.rss_age) & (age < NEVER_SWEPT))
        self.readings_dbm[1:, ap, :, beam] = self.readings_dbm[:-1, ap, :, beam]
        self.readings_dbm[0, ap, :, beam] = problem.rss_dbm[ap, :, beam]

    def fits(self, problem: ObservedProblem) -> bool:
        return self.readings_dbm.shape[1:] == problem.rss_dbm.shape


def with_history(
    rss_dbm: np.ndarray, age: np.ndarray, earlier_dbm: np.ndarray | None
) -> np.ndarray:
    """`SweepHistory.readings_dbm` of an observation and any earlier sweeps, or of a batch."""
    shape = (*rss_dbm.shape[:-3], NUM_SWEEPS, *rss_dbm.shape[-3:])
    readings_dbm = np.full(shape, np.nan, np.float32)
    readings_dbm[..., 0, :, :, :] = np.where(age[..., None, :] < NEVER_SWEPT, rss_dbm, np.nan)
    if earlier_dbm is not None:
        readings_dbm[..., 1:, :, :, :] = earlier_dbm
    return readings_dbm
