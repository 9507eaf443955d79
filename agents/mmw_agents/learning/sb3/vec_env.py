"""The native vector env behind the `VecEnv` interface of Stable-Baselines3."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mmw_gym.env.views import View
from mmw_gym.vector import MmwSelVectorEnv


class MmwSelVecEnv(VecEnv):
    """Equal, step for step, to the monitored single envs of `make_vec_env` under the same seeds.

    It always offers MaskablePPO its `action_masks`.

    Args:
        num_envs: How many networks run side by side.
        observation: "raw", or "scaled" or "compact" as the wrappers of those names.
        action: "raw", or "ue" or "joint" as the wrappers of those names.
        arguments: As for `gym.make_vec("MmwSel-v0")`; `task="MmwSel-Track-v0"` chooses another id.
    """

    def __init__(
        self, num_envs: int = 1, observation: str = "raw", action: str = "raw", **arguments: Any
    ) -> None:
        self.vector_env = MmwSelVectorEnv(num_envs, AutoresetMode.SAME_STEP, **arguments)
        self.config, self.envs = self.vector_env.config, self.vector_env.envs
        self.render_mode = self.vector_env.render_mode
        self.view = View.of(self.config, observation, action)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        self._began_s = time.time()
        super().__init__(num_envs, self.view.observation_space(), self.view.action_space())

    def reset(self) -> dict[str, np.ndarray]:
        self._raw, infos = self.vector_env.reset(seed=self._seeds)
        self.reset_infos = [_row_of(infos, row) for row in range(self.num_envs)]
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return self.view.observe(self._raw)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.view.to_env_action(actions, self._raw["rss"])

    def step_wait(self) -> VecEnvStepReturn:
        self._raw, rewards, _, truncated, batch = self.vector_env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos = []
        for row, has_ended in enumerate(truncated.tolist()):
            info = _row_of(batch["final_info"] if has_ended else batch, row)
            info["TimeLimit.truncated"] = has_ended
            if has_ended:
                info["terminal_observation"] = self.view.observe(batch["final_obs"][row])
                info["episode"] = {
                    "r": round(float(self._returns[row]), 6),
                    "l": int(self._lengths[row]),
                    "t": round(time.time() - self._began_s, 6),
                }
                self._returns[row] = self._lengths[row] = 0
                self.reset_infos[row] = _row_of(batch, row)
            infos.append(info)
        return self.view.observe(self._raw), rewards.astype(np.float32), truncated, infos

    def action_masks(self) -> np.ndarray:
        """Bool `[env, sum(nvec)]`, as `mmw_gym.wrappers.ActionMasks` gives for one env."""
        return self.view.action_masks(self._raw["rss"], self._raw.get("interruption_slots"))

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.vector_env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owners = [self] * self.num_envs if attr_name in dir(self) else self.envs
        return [getattr(owners[row], attr_name) for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r} on a native vector env; make a new one")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"a native vector env has no {method_name!r}; use make_vec_env")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _row_of(infos: dict[str, Any], row: int) -> dict[str, Any]:
    """One env's `info`, out of Gymnasium's arrays and masks."""
    return {
        key: values[row]
        for key, values in infos.items()
        if not key.startswith(("_", "final_")) and infos[f"_{key}"][row]
    }
