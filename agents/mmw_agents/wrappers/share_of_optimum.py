"""A wrapper that says how close each step came to its optimum."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mmw_agents.evaluation.pipeline.cases import begin_episode
from mmw_agents.evaluation.pipeline.decisions import Instance, decide
from mmw_agents.evaluation.report.statistics import shares, warn_of_no_share
from mmw_agents.registry import Agent, make_solver
from mmw_gym import InputError
from mmw_gym.wrappers import base_env


class ShareOfOptimum(gym.Wrapper, RecordConstructorArgs):
    """Solves each step's true problem, and says how close the agent came. The reward is unchanged.

    A step's `info` gains `share_of_optimum`, `optimum_gbps` and `is_optimal`. Where `is_optimal`
    is false the solver has no proof, and a share above 1 is possible. If nothing can be earned,
    there is no share: it is NaN, as in the `info` of a reset.

    Args:
        solver: Anything that `make_solver` accepts, such as "search" or "exact".
        seed: The solver's.
    """

    def __init__(self, env: gym.Env, solver: Agent = "exact", seed: int = 0) -> None:
        self._base = base_env(env)
        RecordConstructorArgs.__init__(self, solver=solver, seed=seed)
        super().__init__(env)
        if self._base.config.needs_planning:
            raise InputError(
                "with handovers that take time, or a reward other than the weighted sum rate, a "
                "step has no optimum of its own; compare returns"
            )
        self._solver = make_solver(solver, seed)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        begin_episode(self._solver, self._base, sees_truth=True)
        return observation, info | _scores(0.0, 0.0, False)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        instance = Instance.of(self._base, sees_truth=True)
        weights, (_, best) = instance.problem.weights, decide(self._solver, instance)
        warn_of_no_share(np.array(best.value_bps), self._base.config.radio)
        observation, reward, terminated, truncated, info = self.env.step(action)
        # From the rates, since a wrapper further in may have scaled the reward.
        info |= _scores(weights @ info["rates_bps"], best.value_bps, best.is_optimal)
        return observation, reward, terminated, truncated, info


def _scores(value_bps: float, best_bps: float, is_optimal: bool) -> dict[str, float | bool]:
    share = float(shares(np.array(value_bps), np.array(best_bps)))
    return {"share_of_optimum": share, "optimum_gbps": best_bps / 1e9, "is_optimal": is_optimal}
