"""The native vector env, which `gym.make_vec` builds."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mmw_gym.channels.nyu.batch import ChannelBatch
from mmw_gym.channels.nyu.channel import NyuChannel
from mmw_gym.core.problem import Problem, Schedule
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env import actions
from mmw_gym.env.actions import check_actions, play
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.network import Network
from mmw_gym.env.render import Renderer, Scene
from mmw_gym.env.single import Observation
from mmw_gym.support.checks import check_choice, check_int, check_size
from mmw_gym.support.errors import InputError

__all__ = ["MmwSelVectorEnv"]

_MIN_ENVS_PER_THREAD = 8


class MmwSelVectorEnv(VectorEnv):
    """Equal, step for step, to a `SyncVectorEnv` of single envs under the same seeds.

    Args:
        num_envs: How many networks run side by side. An int seed gives env `i` the seed `+ i`.
        autoreset_mode: A Gymnasium `AutoresetMode`, or its value such as "SameStep".
        num_threads: Most threads that share the channel's work. Default: one per core.
        render_mode: None or "rgb_array".
        arguments: The fields of `EnvConfig`.

    Attributes:
        envs: The networks, each with its `problem`, `channel`, `config` and `step_index`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = check_int("num_envs", num_envs)
        if isinstance(autoreset_mode, str):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = check_choice("autoreset_mode", autoreset_mode, names)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "autoreset_mode": self.autoreset_mode,
            "render_modes": ["rgb_array"],
            "render_fps": 10,
        }
        self.render_mode = render_mode and check_choice("render_mode", render_mode, ["rgb_array"])

        asked = EnvConfig.from_arguments(arguments)
        first = Network(asked)
        self.config = config = first.config
        check_size(num_envs * config.num_aps, config.num_ues, config.num_beams)
        self.envs = [first, *(Network(asked) for _ in range(num_envs - 1))]
        self.single_observation_space = first.observation_space()
        self.single_action_space = actions.make_action_space(config)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

        if num_threads is None:
            num_threads = os.cpu_count() or 1
        self._num_threads = check_int("num_threads", num_threads)
        self._rngs = [seeding.np_random()[0] for _ in self.envs]
        self._has_ended = np.zeros(num_envs, bool)
        self._scenes: dict[int, Scene] = {}
        self._renderer = Renderer(on_screen=False)
        self._link_up()

    @property
    def problems(self) -> list[Problem]:
        """The instances that the next actions answer."""
        return [network.problem for network in self.envs]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset all envs, or those where the bool array `options["reset_mask"]` is true."""
        rows = range(self.num_envs)
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + row for row in rows]
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if len(seed) != self.num_envs or mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"give {self.num_envs} seeds, and as many bools for a reset_mask")
        for row in np.flatnonzero(mask).tolist():
            if seed[row] is not None:
                self._rngs[row] = seeding.np_random(seed[row])[0]
        self._restart(mask)
        return self._observe(), self._infos(*self._no_outcome(), mask)

    def step(self, action: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        action = check_actions(action, self.config, (self.num_envs,))
        is_stuck = self.autoreset_mode is AutoresetMode.DISABLED and self._has_ended.any()
        if is_stuck or any(network.step_index < 0 for network in self.envs):
            raise gym.error.ResetNeeded("reset each env before its first step and once it ends")
        restarting = self._has_ended.copy()
        rewards, ue = np.zeros(self.num_envs), np.empty_like(action[:, 0::2])
        rates_bps, silenced = self._no_outcome()
        playing = np.flatnonzero(~restarting)
        for row in playing.tolist():
            outcome = play(action[row], self._rss_dbm[row], self._weights[row], self.config.radio)
            ue[row], _, rates_bps[row], value_bps, silenced[0, row], silenced[1, row] = outcome
            rewards[row] = value_bps / actions.BPS_PER_GBPS

        moving = []
        for row in playing.tolist():
            network = self.envs[row]
            if self.render_mode:
                schedule = Schedule(ue[row], action[row, 1::2])
                self._scenes[row] = Scene.capture(network, schedule, rates_bps[row])
            if network.serve(rates_bps[row]):
                moving.append(row)
        self._next_slot(np.array(moving, np.int64))
        self._restart(restarting)
        truncated = np.array([network.step_index for network in self.envs]) >= self.config.num_steps
        self._has_ended = truncated.copy()

        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = self._final_infos(rates_bps, silenced, truncated)
            rates_bps[truncated], silenced[:, truncated] = 0, 0
            self._restart(truncated)
        infos = self._infos(rates_bps, silenced, np.ones(self.num_envs, bool)) | final
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        """One frame per env."""
        if not self.render_mode:
            return None
        return tuple(self._renderer.draw(self._scenes[row]) for row in sorted(self._scenes))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_pool"):
            self._pool.shutdown(wait=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("_pool", "_batch")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link_up()

    def _link_up(self) -> None:
        """Make each network's observation a view of one batch. Copying undoes such views."""
        self._rss_dbm = np.stack([network.rss_dbm for network in self.envs])
        self._weights = np.stack([network.weights for network in self.envs])
        for network, rss_dbm, weights in zip(self.envs, self._rss_dbm, self._weights, strict=True):
            network.rss_dbm, network.weights = rss_dbm, weights
        self._batch: ChannelBatch | None = None
        self._pool = ThreadPoolExecutor(self._num_threads)

    def _restart(self, mask: np.ndarray) -> None:
        for row in np.flatnonzero(mask).tolist():
            self.envs[row].reset(self._rngs[row])
            if self.render_mode:
                idle = Schedule(*np.full((2, self.config.num_aps), -1))
                self._scenes[row] = Scene.capture(
                    self.envs[row], idle, np.zeros(self.config.num_ues)
                )
        self._has_ended[mask] = False

    def _next_slot(self, rows: np.ndarray) -> None:
        def one_by_one(some: np.ndarray) -> None:
            for row in some:
                self.envs[row].next_slot()

        channel = self.envs[0].channel
        if ChannelBatch.suits(channel) and not self.config.independent_drops:
            batch = self._batch or ChannelBatch([network.channel for network in self.envs])
            self._batch = batch
            self._in_threads(lambda some: batch.advance(some, RSS_FLOOR_DBM, self._rss_dbm), rows)
        elif type(channel) is NyuChannel and (
            self.config.independent_drops or self.config.blockage
        ):
            self._in_threads(one_by_one, rows)
        else:  # mostly Python, which threads would only slow down
            one_by_one(rows)

    def _in_threads(self, work: Callable[[np.ndarray], None], rows: np.ndarray) -> None:
        count = max(1, min(self._num_threads, len(rows) // _MIN_ENVS_PER_THREAD))
        mine, *theirs = np.array_split(rows, count)
        futures = [self._pool.submit(work, some) for some in theirs]
        work(mine)
        for future in futures:
            future.result()

    def _observe(self) -> Observation:
        return {"rss": self._rss_dbm.copy(), "weights": self._weights.copy()}

    def _no_outcome(self) -> tuple[np.ndarray, np.ndarray]:
        """Zero rates `[env, UE]` and zero counts `[(below threshold, conflicts), env]`."""
        return np.zeros(self._weights.shape), np.zeros((2, self.num_envs), np.int64)

    def _infos(
        self, rates_bps: np.ndarray, silenced: np.ndarray, mask: np.ndarray
    ) -> dict[str, Any]:
        infos: dict[str, Any] = {}
        for name, values in zip(actions.INFO_KEYS, (rates_bps, *silenced), strict=True):
            infos[name], infos[f"_{name}"] = (values.T * mask).T, mask.copy()
        if hasattr(self.envs[0].weight_rule, "info"):
            for row in np.flatnonzero(mask).tolist():
                infos = self._add_info(infos, self.envs[row].rule_info(), row)
        return infos

    def _final_infos(
        self, rates_bps: np.ndarray, silenced: np.ndarray, ended: np.ndarray
    ) -> dict[str, Any]:
        final = {"final_info": self._infos(rates_bps, silenced, ended), "_final_info": ended.copy()}
        for row in np.flatnonzero(ended).tolist():
            last = {"rss": self._rss_dbm[row].copy(), "weights": self._weights[row].copy()}
            final = self._add_info(final, {"final_obs": last}, row)
        return final
