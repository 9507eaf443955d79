"""A wrapper that needs a solver. The others are in `mmw_gym.wrappers`."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mmw_agents.evaluation.scores import shares
from mmw_agents.registry import Agent, attach, make_solver
from mmw_gym.env.actions import BPS_PER_GBPS
from mmw_gym.wrappers import base_env

__all__ = ["ShareOfOptimum"]


class ShareOfOptimum(gym.Wrapper, RecordConstructorArgs):
    """Solves each step's problem too, and says how close the agent came. The reward is unchanged.

    A step's `info` gains `share_of_optimum`, `optimum_gbps` and `is_optimal`. Where `is_optimal`
    is false the solver has no proof, and a share above 1 is possible. If nothing can be earned,
    the share is 1.

    Args:
        solver: Anything that `make_solver` accepts, such as "search" or "exact".
        seed: The solver's.
    """

    def __init__(self, env: gym.Env, solver: Agent = "exact", seed: int = 0) -> None:
        self._base = base_env(env)
        RecordConstructorArgs.__init__(self, solver=solver, seed=seed)
        super().__init__(env)
        self._solver = make_solver(solver, seed)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        attach(self._solver, self._base)
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        problem = self._base.problem
        best = self._solver.solve(problem)
        observation, reward, terminated, truncated, info = self.env.step(action)
        # From the rates, since a wrapper further in may have scaled the reward.
        value_bps = problem.weights @ info["rates_bps"]
        info["share_of_optimum"] = float(shares(value_bps, np.array(best.value_bps)))
        info["optimum_gbps"] = best.value_bps / BPS_PER_GBPS
        info["is_optimal"] = best.is_optimal
        return observation, reward, terminated, truncated, info
