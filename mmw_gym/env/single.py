"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from mmw_gym.core.problem import Problem, Schedule
from mmw_gym.env import actions
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.network import Network
from mmw_gym.env.render import Renderer, Scene
from mmw_gym.support.checks import check_choice

Observation = dict[str, np.ndarray]


class MmwSelEnv(gym.Env[Observation, np.ndarray]):
    """Each step, every AP picks one UE and one beam, or idles.

    Observation:
        `rss`, float32 `[AP, UE, beam]` in dBm, floored at -200; `weights`, float32 `[UE]`.
    Action:
        `ue_0, beam_0, ue_1, ...`, where `ue == num_ues` idles. Every action is legal: a link below
        the threshold stays silent, and of APs that name one UE only the strongest transmits.
    Reward:
        The weighted sum rate in Gbit/s, from exactly the observed values.
    Info:
        `rates_bps` `[UE]`, `num_below_threshold`, `num_conflicts`, and the queues' state if any.
    End:
        `truncated` after `num_slots * schedules_per_slot` steps; never `terminated`.

    Args:
        render_mode: None, "rgb_array" or "human".
        arguments: The fields of `EnvConfig`.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        if render_mode is not None:
            render_mode = check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._network = Network(EnvConfig.from_arguments(arguments))
        self.config = self._network.config
        self.channel = self._network.channel
        self.observation_space = self._network.observation_space()
        self.action_space = actions.make_action_space(self.config)
        self._problem: Problem | None = None
        self._scene: Scene | None = None
        self._renderer = Renderer(on_screen=render_mode == "human")

    @property
    def problem(self) -> Problem:
        """The instance that the next action answers."""
        if self._problem is None:
            self._problem = self._network.problem
        return self._problem

    @property
    def step_index(self) -> int:
        """Steps since the reset."""
        return self._network.step_index

    def encode(self, schedule: Schedule) -> np.ndarray:
        """The action that asks for `schedule`."""
        return actions.encode(schedule, self.config)

    def decode(self, action: np.ndarray) -> Schedule:
        """The feasible schedule that `action` would lead to now."""
        action = actions.check_actions(action, self.config)
        return self._play(action).schedule

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._network.reset(self.np_random)
        rates_bps = np.zeros(self.config.num_ues)
        idle = np.full(self.config.num_aps, -1)
        self._show(idle, idle, rates_bps)
        return self._observe(), self._info(rates_bps, 0, 0)

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        action = actions.check_actions(action, self.config)
        ue, _, rates_bps, value_bps, num_below_threshold, num_conflicts = self._play(action)
        reward = value_bps / actions.BPS_PER_GBPS
        self._show(ue, action[1::2], rates_bps)
        if self._network.serve(rates_bps):
            self._network.next_slot()
        truncated = self._network.step_index >= self.config.num_steps
        info = self._info(rates_bps, num_below_threshold, num_conflicts)
        return self._observe(), reward, False, truncated, info

    def render(self) -> Any:
        """Draw the last schedule where it was played: a uint8 `[height, width, 3]` or a window."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make gets a render_mode")
            return None
        if self._scene is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._renderer.draw(self._scene)

    def close(self) -> None:
        self._renderer.close()

    def _play(self, action: np.ndarray) -> actions.Outcome:
        if self._network.step_index < 0:
            raise gym.error.ResetNeeded("call reset() before the first action")
        return actions.play(action, self._network.rss_dbm, self._network.weights, self.config.radio)

    def _show(self, ue: np.ndarray, beam: np.ndarray, rates_bps: np.ndarray) -> None:
        if self.render_mode is not None:
            self._scene = Scene.capture(self._network, Schedule(ue, beam), rates_bps)
        if self.render_mode == "human":
            self.render()

    def _observe(self) -> Observation:
        self._problem = None
        return {"rss": self._network.rss_dbm.copy(), "weights": self._network.weights.copy()}

    def _info(self, *outcome: Any) -> dict[str, Any]:
        return dict(zip(actions.INFO_KEYS, outcome, strict=True), **self._network.rule_info())
