"""The UEs of one network as a team that shares a policy for handovers."""

from typing import Any

import numpy as np

from mmw_agents.solvers.traffic.choices import ue_spaces
from mmw_agents.wrappers.associations import Associations
from mmw_gym import MmwSelEnv
from mmw_gym.env.rewards import BITS_PER_GBIT
from mmw_gym.env.views import BACKLOG_UNIT_BITS

_MAX_CHARGE = 8.0
"""In 1e8 bits. Uncapped, the price of a drop or the queue of a lost UE would drown its batch."""
_CREDIT_PER_UNIT = -0.1


class UeTeam:
    """`Associations`, with the reward `delay` shared out so that each UE learns from its own part.

    A UE is charged for its own waiting. In a step in which it takes up its AP, by being served or
    taken over, it is also charged for the waiting of that AP's other UEs.
    """

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._base = MmwSelEnv(**arguments)
        self._env = Associations(self._base)
        self.size = self._base.config.num_ues
        self.observation_space, self.action_space = ue_spaces()

    def reset(self, seed: int | None) -> np.ndarray:
        return self._env.reset(seed=seed)[0]

    def step(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        before = self._serving_ap()
        seen, _, _, has_ended, info = self._env.step(choices)
        ap = self._serving_ap()
        waiting = np.minimum(-BITS_PER_GBIT * info["reward_by_ue"] / BACKLOG_UNIT_BITS, _MAX_CHARGE)
        takes_up_ap = (ap != before) | (info["rates_bps"] > 0)
        charge = np.where(takes_up_ap, np.bincount(ap, waiting)[ap], waiting)
        return seen, _CREDIT_PER_UNIT * charge, has_ended

    def _serving_ap(self) -> np.ndarray:
        return self._base.observe(copy=False)["serving_ap"].copy()
