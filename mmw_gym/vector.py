"""The native vector env, which `gym.make_vec` builds."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mmw_gym.channels.protocols import Batch, Batchable
from mmw_gym.core.problem import Problem
from mmw_gym.env.actions import check_actions
from mmw_gym.env.single import MmwSelEnv, Observation, check_step_limit
from mmw_gym.support.checks import check_choice, check_int, check_size
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import count_cores

__all__ = ["MmwSelVectorEnv"]

_MIN_ENVS_PER_THREAD = 8


class MmwSelVectorEnv(VectorEnv):
    """Equal, step for step, to a `SyncVectorEnv`, but its envs' channels move on together.

    Args:
        num_envs: How many networks run side by side. An int seed gives env `i` the seed `+ i`.
        autoreset_mode: A Gymnasium `AutoresetMode`, or its value such as "SameStep".
        num_threads: Most threads that share the channel's work. Default: one per core.
        render_mode: None or "rgb_array".
        max_episode_steps: Truncate episodes after this many steps, if that is sooner.
        arguments: As for `MmwSelEnv`.

    Attributes:
        envs: The single envs.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = check_int("num_envs", num_envs)
        if isinstance(autoreset_mode, str):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = check_choice("autoreset_mode", autoreset_mode, names)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        own = {"autoreset_mode": self.autoreset_mode, "render_modes": ["rgb_array"]}
        self.metadata = MmwSelEnv.metadata | own
        self.render_mode = render_mode and check_choice("render_mode", render_mode, ["rgb_array"])

        first = MmwSelEnv(self.render_mode, **arguments)
        self.config = config = first.config
        sizes = num_envs * config.num_aps, config.num_ues, config.num_beams
        check_size(*sizes, rf_chains=config.rf_chains)
        self.envs = [first, *(MmwSelEnv(self.render_mode, **arguments) for _ in range(1, num_envs))]
        self.single_observation_space = first.observation_space
        self.single_action_space = first.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

        num_threads = count_cores() if num_threads is None else num_threads
        self._num_threads = check_int("num_threads", num_threads)
        self._num_steps = check_step_limit(max_episode_steps, config)
        self._has_ended = np.zeros(num_envs, bool)
        self._is_compiled = isinstance(first.channel, Batchable)

    @property
    def problems(self) -> list[Problem]:
        """The true instances that the next actions answer."""
        return [env.problem for env in self.envs]

    @property
    def observed_problems(self) -> list[Problem]:
        """What agents may know of them."""
        return [env.observed_problem for env in self.envs]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset all envs, or those where the bool array `options["reset_mask"]` is true."""
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + row for row in range(self.num_envs)]
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if len(seed) != self.num_envs or mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"give {self.num_envs} seeds, and as many bools for a reset_mask")
        super().reset(seed=seed[0])
        for row in np.flatnonzero(mask).tolist():
            self.envs[row].reset(seed=seed[row], options=options)
        self._has_ended[mask] = False
        return self._observe(), self._infos(mask)

    def step(self, action: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        action = check_actions(action, self.config, (self.num_envs,))
        if self.autoreset_mode is AutoresetMode.DISABLED and self._has_ended.any():
            raise gym.error.ResetNeeded("reset each env once it ends")
        rewards, moving = np.zeros(self.num_envs), []
        for row, has_ended in enumerate(self._has_ended.tolist()):
            env = self.envs[row]
            if has_ended:
                env.reset()
                continue
            rewards[row] = env.serve(action[row])
            if env.has_slot_ended:
                moving.append(row)
        self._next_slot(moving)
        truncated = np.array([env.step_index for env in self.envs]) >= self._num_steps
        self._has_ended = truncated.copy()

        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = {"final_info": self._infos(truncated), "_final_info": truncated.copy()}
            for row in np.flatnonzero(truncated).tolist():
                final = self._add_info(final, {"final_obs": self.envs[row].observe()}, row)
                self.envs[row].reset()
            self._has_ended[:] = False
        infos = self._infos(np.ones(self.num_envs, bool)) | final
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Each env's attribute `name`, called with the arguments if it is a method."""
        found = (getattr(env, name) for env in self.envs)
        return tuple(each(*arguments, **keywords) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def render(self) -> tuple[Any, ...] | None:
        """One frame per env."""
        return self.call("render") if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        if pool := vars(self).pop("_pool", None):
            pool.shutdown(wait=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("_pool", "_batch")}

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._num_threads)

    @cached_property
    def _batch(self) -> Batch | None:
        channel = self.envs[0].channel
        if isinstance(channel, Batchable) and not self.config.independent_drops:
            return channel.batch([env.channel for env in self.envs])
        return None

    def _next_slot(self, rows: list[int]) -> None:
        def one_by_one(some: np.ndarray) -> None:
            for row in some:
                self.envs[row].next_slot()

        if batch := self._batch:
            self._in_threads(batch.advance, rows)
            for row in rows:
                self.envs[row].next_slot(batch.rss_dbm[row])
        elif self._is_compiled and (self.config.independent_drops or self.config.blockage):
            self._in_threads(one_by_one, rows)
        else:  # mostly Python, which threads would only slow down
            one_by_one(np.array(rows, np.int64))

    def _in_threads(self, work: Callable[[np.ndarray], None], rows: list[int]) -> None:
        count = max(1, min(self._num_threads, len(rows) // _MIN_ENVS_PER_THREAD))
        mine, *theirs = np.array_split(np.array(rows, np.int64), count)
        futures = [self._pool.submit(work, some) for some in theirs]
        work(mine)
        for future in futures:
            future.result()

    def _observe(self) -> Observation:
        views = [env.observe(copy=False) for env in self.envs]
        return {key: np.array([view[key] for view in views]) for key in views[0]}

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        infos: dict[str, Any] = {}
        for name in self.envs[0].info_keys:  # by column, which is much faster than `_add_info`
            infos[name] = np.array([getattr(env.outcome, name) for env in self.envs])
            infos[name][~mask], infos[f"_{name}"] = 0, mask.copy()
        for row in np.flatnonzero(mask).tolist() if self.envs[0].informing else ():
            infos = self._add_info(infos, self.envs[row].parts_info(), row)
        return infos
