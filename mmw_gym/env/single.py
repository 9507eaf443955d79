"""The Gymnasium environment: the one step, and the one way to observe."""

import sys
import warnings
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from mmw_gym.channels.traces.channel import TraceChannel
from mmw_gym.core.chains import chain_rows_dbm
from mmw_gym.core.problem import Problem, Schedule, check_rss_dbm
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.env import actions, assembly, tasks
from mmw_gym.env.actions import Outcome
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.knowledge import encode_for, problem_of
from mmw_gym.env.render import Renderer, Scene
from mmw_gym.env.views import View
from mmw_gym.env.weights import Informing, Queues, check_env_weights
from mmw_gym.support.checks import check_choice, check_int, check_size
from mmw_gym.support.errors import InputError, doubt
from mmw_gym.support.jit import kernel
from mmw_gym.support.streams import redraw

Observation = dict[str, np.ndarray]


class MmwSelEnv(gym.Env[Observation, np.ndarray]):
    """Each step, every AP picks one UE and one beam, or idles.

    Observation:
        `rss`, float32 `[AP, UE, beam]` in dBm, floored at -200; `weights`, float32 `[UE]`.
        With measurement `rss` holds readings, and `rss_age` `[AP, beam]` their age in slots.
        Handovers add `serving_ap` and `interruption_slots`, and with queues `backlog_bits`, `[UE]`.
        With `rf_chains`, the AP axis has a row for each chain, and the action a pair, AP by AP.
        With `link_adaptation="agent"`, `ack` `[UE]` is 1 if the last link was decoded, -1 if it
        failed, and 0 if there was none.

    Action:
        `ue_0, beam_0, ue_1, ...`, where `ue == num_ues` idles. Every action is legal: a link below
        the threshold stays silent, and of APs that name one UE only the strongest transmits.
        With `link_adaptation="agent"` it is `ue_0, beam_0, mcs_0, ue_1, ...`.

    Reward:
        By default the weighted sum rate in Gbit/s. It always comes from the true channel.

    Info:
        `rates_bps` `[UE]`, `num_below_threshold`, `num_conflicts`, with `ack` `num_failed`, and
        what the parts add.

    End:
        `truncated` after `num_slots * schedules_per_slot` steps; never `terminated`.

    Args:
        render_mode: None, "rgb_array" or "human".
        arguments: The fields of `EnvConfig`, and `task`: the id whose presets fill the others.

    Attributes:
        step_index: Steps since the reset; -1 before the first.
        outcome: What the last action came to.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        if render_mode is not None:
            render_mode = check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        settings = assembly.Settings(EnvConfig(**tasks.resolve(arguments)))
        self.channel = assembly.build_channel(settings)
        self._weight_rule = assembly.build_weight_rule(settings)
        self._sensor = assembly.build_sensor(settings)
        self.config = config = settings.config()
        check_size(config.num_aps, config.num_ues, config.num_beams, rf_chains=config.rf_chains)
        # gym.make keeps this argument to itself, and wraps the env in a limit that it cannot see.
        if (caller := sys._getframe(1)).f_code is gym.make.__code__:
            check_step_limit(caller.f_locals.get("max_episode_steps"), config)
        self._reward = assembly.build_reward(config, self._weight_rule)
        self._handovers = assembly.build_handovers(config)
        self._has_extras = config.shows_backlog or config.has_handovers or config.num_mcs > 0
        self.info_keys = actions.info_keys(config)
        self.observation_space: gym.Space[Any] = View.of(config).observation_space()
        self.action_space = View.of(config).action_space()

        self.step_index = -1
        self._channel_dbm = np.zeros((config.num_aps, config.num_ues, config.num_beams), np.float32)
        self._weights = np.zeros(config.num_ues, np.float32)
        self._has_own_rule = not isinstance(config.weights, str | list)
        parts = self._weight_rule, self._handovers, self._reward
        self.informing = [part for part in parts if isinstance(part, Informing)]
        self._problem: Problem | None = None
        self._next_ack: np.ndarray | None = None
        self._scene: Scene | None = None
        self._renderer = Renderer(on_screen=render_mode == "human")

    @property
    def problem(self) -> Problem:
        """The true instance that the next action answers."""
        if self.step_index < 0:
            raise RuntimeError("there is no problem before the first reset(); call it first")
        if self._problem is None:
            truth = {"rss": self._rss_dbm, "weights": self._weights, **self._extras()}
            self._problem = problem_of(truth, self.config)
        return self._problem

    @property
    def observed_problem(self) -> Problem:
        """What an agent may know of `problem`: the same, unless the RSS is measured."""
        if not self.config.is_measured:
            return self.problem
        return problem_of(self.observe(copy=False), self.config)

    def encode(self, schedule: Schedule, backoff_db: float = 0.0) -> np.ndarray:
        """The action that asks for `schedule`.

        Where it needs an MCS and `schedule` has none, each link gets the one that fits its SINR in
        `observed_problem`, less `backoff_db`.
        """
        return encode_for(self, schedule, backoff_db)

    def decode(self, action: np.ndarray) -> Schedule:
        """The feasible schedule that `action` would lead to now, with its handovers as links."""
        return self._play(actions.check_actions(action, self.config)).schedule

    def acknowledge(self, action: np.ndarray) -> None:
        """Make any `ack` of the next observation answer `action`, whichever action is played.

        It lets an agent learn how its own links would have fared, in an episode that another plays.
        """
        if self.config.num_mcs:
            self._next_ack = self._play(actions.check_actions(action, self.config)).ack

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if options:
            message = f"reset ignores options={options}; give the env's arguments to gym.make"
            warnings.warn(message, stacklevel=2)
        super().reset(seed=seed)
        # A stream for each part, so that no action and no other part can change what it draws.
        seeds = self.np_random.integers(2**63, size=2)
        self._channel_rng, rng = map(np.random.default_rng, seeds)
        self._weights_rng = rng
        self._sensor_rng = np.random.default_rng(seeds) if self.config.is_measured else rng
        self._drop()
        self._set_weights(self._weight_rule.reset(self.config.num_ues, rng))
        self.step_index, self._next_ack = 0, None
        self._note(Outcome.idle(self.config.num_rows, self.config.num_ues, self.config.num_mcs > 0))
        self._reward.reset(self.config.num_ues)
        if self._handovers:
            self._handovers.reset(self.outcome)
        return self.observe(), self._info()

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        reward = self.serve(actions.check_actions(action, self.config))
        if self.has_slot_ended:
            self.next_slot()
        return self.observe(), reward, False, self.step_index >= self.config.num_steps, self._info()

    def fork(self, seed: int | None = None) -> "MmwSelEnv":
        """A copy with the same present and a fresh future, to plan on. This env is not touched.

        Arrivals, weights, the UEs' turns, blockers and the noise of readings are drawn anew from
        `seed`, whereas `copy.deepcopy` would foretell them. The surroundings stay: a trace plays on
        as it was recorded, and under TR 38.901 a place keeps its shadowing and its line of sight.
        """
        if self.step_index < 0:
            raise gym.error.ResetNeeded("there is no present to copy before the first reset()")
        rng = np.random.default_rng(seed if seed is None else check_int("seed", seed, low=0))
        streams = self.np_random, self._channel_rng, self._weights_rng, self._sensor_rng
        stand_ins: dict[int, Any] = {id(stream): rng.spawn(1)[0] for stream in streams}
        stand_ins[id(self._renderer)] = Renderer(on_screen=False)
        is_recorded = isinstance(self.channel, TraceChannel) and self.channel.trace.shape[0] > 1
        if is_recorded and not self.config.independent_drops:
            doubt("a fork of a trace holds its true future, so a plan made on it is no fair score")
        fork = deepcopy(self, stand_ins)
        redraw(fork.channel, rng)
        redraw(fork._sensor, rng)
        return fork

    def serve(self, action: np.ndarray) -> float:
        """The first half of a step: play a checked action, and return its reward."""
        outcome = self._play(action)
        if self._handovers:
            setting = self._rss_dbm, self._weights, self.config.radio
            outcome = self._handovers.settle(outcome, *setting)
        self._note(outcome)
        rates_bps = self.outcome.rates_bps
        weights = self._weight_rule.update(rates_bps.copy() if self._has_own_rule else rates_bps)
        self._set_weights(weights)
        self.step_index += 1
        return self._reward.pay(self.outcome)

    @property
    def has_slot_ended(self) -> bool:
        return self.step_index % self.config.schedules_per_slot == 0

    def next_slot(self, moved_dbm: np.ndarray | None = None) -> None:
        """The second half: move the channel on, unless a batch did and gave `moved_dbm`."""
        if self.config.independent_drops:
            self._drop()
            return
        self._set_rss(self._floored(self.channel.advance()) if moved_dbm is None else moved_dbm)
        self._readings = self._sensor.advance(self._rss_dbm)

    def observe(self, copy: bool = True) -> Observation:
        """The present observation. Without `copy`, the next step may change its arrays."""
        if self.step_index < 0:
            raise gym.error.ResetNeeded("there is no observation before the first reset()")
        views = {**self._readings, "weights": self._weights}
        if self._has_extras:
            views |= self._extras()
        return {key: view.copy() for key, view in views.items()} if copy else views

    def parts_info(self) -> dict[str, Any]:
        """What the parts add to `info`."""
        return {key: value for part in self.informing for key, value in part.info().items()}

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

    def _play(self, action: np.ndarray) -> Outcome:
        if self.step_index < 0:
            raise gym.error.ResetNeeded("call reset() before the first action")
        if self._handovers:
            allowed = np.broadcast_to(self._handovers.is_reachable, self._rss_dbm.shape[:2])
            action = actions.without_barred(action, allowed)
        shown_dbm = self._readings["rss"]
        return actions.play(action, self._rss_dbm, self._weights, self.config.radio, shown_dbm)

    def _extras(self) -> Observation:
        views = {}
        if isinstance(self._weight_rule, Queues) and self.config.shows_backlog:
            views["backlog_bits"] = self._weight_rule.backlog_bits.astype(np.float32)
        if self._handovers:
            views |= self._handovers.observe()
        if self._ack is not None:
            views["ack"] = self._ack
        return views

    def _note(self, outcome: Outcome) -> None:
        self.outcome, self._problem = outcome, None
        self._ack = outcome.ack if self._next_ack is None else self._next_ack
        self._next_ack = None
        if self.render_mode is not None:
            earlier = self._scene if self.step_index and not self.config.independent_drops else None
            self._scene = Scene.capture(self.channel, outcome, self.step_index, earlier)
        if self.render_mode == "human":
            self.render()

    def _info(self) -> dict[str, Any]:
        info = {key: getattr(self.outcome, key) for key in self.info_keys}
        return info | self.parts_info() if self.informing else info

    def _drop(self) -> None:
        self._set_rss(self._floored(self.channel.reset(self._channel_rng)))
        self._readings = self._sensor.reset(self._rss_dbm, self._sensor_rng)
        if self._handovers:
            self._handovers.attach_ues(self._readings["rss"])

    def _floored(self, rss_dbm: np.ndarray) -> np.ndarray:
        rss_dbm, floored_dbm = np.ascontiguousarray(rss_dbm, np.float32), self._channel_dbm
        if rss_dbm.shape != floored_dbm.shape:
            raise InputError(f"the channel gave shape {rss_dbm.shape}, not {floored_dbm.shape}")
        if not _copy_floored(rss_dbm.ravel(), floored_dbm.ravel()):
            check_rss_dbm(rss_dbm)
        return floored_dbm

    def _set_rss(self, floored_dbm: np.ndarray) -> None:
        """The channel has a row for each AP. From here on, there is one for each RF chain."""
        self._rss_dbm = floored_dbm
        if (rf_chains := self.config.rf_chains) > 1:
            self._rss_dbm = np.maximum(chain_rows_dbm(floored_dbm, rf_chains), RSS_FLOOR_DBM)

    def _set_weights(self, weights: np.ndarray) -> None:
        if self._has_own_rule:
            weights = check_env_weights(weights, self.config.num_ues)
        self._weights[:] = weights


def check_step_limit(max_episode_steps: int | None, config: EnvConfig) -> int:
    """The steps in an episode under Gymnasium's `max_episode_steps`, which can only shorten it."""
    if max_episode_steps in (None, -1):  # -1 is Gymnasium's "no limit"
        return config.num_steps
    if (limit := check_int("max_episode_steps", max_episode_steps)) > config.num_steps:
        doubt(
            f"max_episode_steps is {limit}, but an episode ends after {config.num_steps} steps; "
            "raise num_slots to make it longer"
        )
    return min(limit, config.num_steps)


@kernel
def _copy_floored(rss_dbm: np.ndarray, floored_dbm: np.ndarray) -> bool:
    """Copy flat float32 RSS, raised to the floor. Returns whether every value was a valid power."""
    floor_dbm, ceiling_dbm = np.float32(RSS_FLOOR_DBM), np.float32(MAX_POWER_DBM)
    is_valid = True
    for index in range(len(rss_dbm)):
        power_dbm = rss_dbm[index]
        is_valid &= power_dbm <= ceiling_dbm
        floored_dbm[index] = power_dbm if power_dbm > floor_dbm else floor_dbm
    return is_valid
