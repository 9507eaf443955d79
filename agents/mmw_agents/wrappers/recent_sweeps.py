"""A wrapper that shows the readings before the latest, as a dataset's row holds them."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mmw_agents.solvers.common.history import NUM_SWEEPS, Memory
from mmw_gym import InputError, ObservedProblem
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.wrappers import base_env


class _WithGaps(gym.spaces.Box):
    """A box that also holds NaN."""

    def contains(self, x: Any) -> bool:
        return super().contains(np.nan_to_num(x, nan=RSS_FLOOR_DBM))


class RecentSweeps(gym.ObservationWrapper, RecordConstructorArgs):
    """Adds `earlier_rss_dbm` `[3, AP, UE, beam]`: each beam's three readings before its latest.

    It is exactly the column of that name in a dataset, and what an estimator is given: -200 where
    a sweep gave no report, and NaN where there has been no such sweep yet.
    """

    def __init__(self, env: gym.Env) -> None:
        self._base, self._memory = base_env(env), Memory()
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not self._base.config.is_measured or not isinstance(
            env.observation_space, gym.spaces.Dict
        ):
            raise InputError("RecentSweeps needs measured RSS, and an observation that is a dict")
        shape = NUM_SWEEPS - 1, *self._base.observation_space["rss"].shape  # type: ignore[index]
        earlier = {"earlier_rss_dbm": _WithGaps(RSS_FLOOR_DBM, MAX_POWER_DBM, shape)}
        self.observation_space = gym.spaces.Dict([*env.observation_space.items(), *earlier.items()])

    def observation(self, observation: Any) -> Any:
        if self._base.step_index == 0:
            self._memory.attach(self._base)
        seen = self._base.observed_problem
        assert isinstance(seen, ObservedProblem)
        return observation | {"earlier_rss_dbm": self._memory.recall(seen).earlier_rss_dbm}
