"""The memory of an agent, and of a dataset's row: each beam's last few readings."""

from dataclasses import replace

import numpy as np

from mmw_gym import ObservedProblem
from mmw_gym.env.knowledge import LiveEnv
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


class Memory:
    """Gives the problems of an episode, in order, the earlier sweeps that a dataset's row has."""

    def __init__(self) -> None:
        self._history: SweepHistory | None = None
        self._is_moving: bool | None = None

    def attach(self, env: LiveEnv) -> None:
        self._history, self._is_moving = None, not env.config.independent_drops

    def recall(self, problem: ObservedProblem) -> ObservedProblem:
        # With no env to ask, only a drop's first slot is known to have nothing but fresh readings.
        is_same_drop = self._is_moving
        if is_same_drop is None:
            is_same_drop = bool(problem.rss_age.min() > 0 or (problem.rss_age == 1).any())
        is_next = is_same_drop and problem.earlier_rss_dbm is None
        if is_next and self._history and self._history.fits(problem):
            self._history.add(problem)
        else:
            self._history = SweepHistory(problem)
        return replace(problem, earlier_rss_dbm=self._history.readings_dbm[1:])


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
