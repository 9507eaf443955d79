"""The last stage of an agent: a modulation and coding scheme (MCS) for each scheduled link."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym import InputError, Problem, Schedule
from mmw_gym.env.actions import check_backoff_db
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_bool, check_float
from mmw_gym.support.errors import doubt


@runtime_checkable
class McsRule(Protocol):
    """Pass one of your own as `mcs_rule=`. One with a memory should be `Attachable` too."""

    def choose(self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray) -> ArrayLike:
        """An MCS `[AP]`, given the SINR `[AP]` that the agent expects; `-inf` is no link."""


class BackOff:
    """The highest MCS that the expected SINR would reach if it were `backoff_db` lower."""

    def __init__(self, backoff_db: float = 0.0) -> None:
        self.backoff_db = check_backoff_db(backoff_db)

    def choose(self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray) -> np.ndarray:
        return problem.radio.rates.best_mcs(sinr_db - self.backoff_db)


class OuterLoop:
    """Outer-loop link adaptation: a back-off for each UE, which its `ack` moves.

    It must be shown each step once, in order. A back-off that is at the end of the table stays.

    Args:
        backoff_db: Where each UE's back-off starts.
        target: The share of failed links at which it is at rest.
        step_db: What a failure adds. A decoded link takes away `target / (1 - target)` of that.
    """

    def __init__(self, backoff_db: float = 0.0, target: float = 0.1, step_db: float = 1.0) -> None:
        self.backoff_db = check_backoff_db(backoff_db)
        self.target = check_float("olla_target", target, 0.001, 0.999)
        self.step_db = check_float("olla_step_db", step_db, 0, 100)
        self._added_db, self._last_mcs = np.zeros(0), np.zeros(0, np.int64)

    def attach(self, env: LiveEnv) -> None:
        self._forget(env.config.num_ues)

    def choose(self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray) -> np.ndarray:
        if len(self._added_db) != problem.num_ues:
            self._forget(problem.num_ues)
        rates = problem.radio.rates
        self._learn(np.asarray(problem.ack), rates.num_mcs - 1)
        mcs = rates.best_mcs(sinr_db - self.backoff_db - self._added_db[schedule.ue])
        is_link = schedule.active & (sinr_db > -np.inf)
        self._last_mcs[:] = -1
        self._last_mcs[schedule.ue[is_link]] = mcs[is_link]
        return mcs

    def _learn(self, ack: np.ndarray, top_mcs: int) -> None:
        was_sent = self._last_mcs >= 0
        if was_sent.any() and not ack[was_sent].any():
            doubt("olla got no ack for its last links; it adapts only while it plays an env")
        has_failed = (ack < 0) & (self._last_mcs > 0)
        has_room = (ack > 0) & was_sent & (self._last_mcs < top_mcs)
        self._added_db += self.step_db * (has_failed - has_room * self.target / (1 - self.target))

    def _forget(self, num_ues: int) -> None:
        self._added_db, self._last_mcs = np.zeros(num_ues), np.full(num_ues, -1)


def make_mcs_rule(
    backoff_db: float = 0.0,
    olla: bool = False,
    olla_target: float | None = None,
    olla_step_db: float | None = None,
) -> McsRule:
    """A built-in rule, from the options that every agent takes."""
    tuning = {"target": olla_target, "step_db": olla_step_db}
    given = {name: value for name, value in tuning.items() if value is not None}
    if check_bool("olla", olla):
        return OuterLoop(backoff_db, **given)
    if given:
        raise InputError(f"olla_{min(given)} has no effect without olla=true")
    return BackOff(backoff_db)
