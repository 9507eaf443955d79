"""The state of one simulated network, which the single env and the vector env both step."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mmw_gym.core.problem import Problem, check_rss_dbm
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.env.assembly import build_channel, build_weight_rule
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.weights import MAX_WEIGHT, check_env_weights
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import kernel


class Network:
    """A channel and a weight rule, each with its own random stream.

    Attributes:
        rss_dbm: float32 `[AP, UE, beam]`, floored. Changes in place.
        weights: float32 `[UE]`. Changes in place.
        step_index: Steps since the reset; -1 before the first.
    """

    def __init__(self, config: EnvConfig) -> None:
        self.channel, config = build_channel(config)
        self.weight_rule, self.config = build_weight_rule(config)
        self.rss_dbm = np.zeros((config.num_aps, config.num_ues, config.num_beams), np.float32)
        self.weights = np.zeros(config.num_ues, np.float32)
        self.step_index = -1
        self._has_own_rule = not isinstance(config.weights, str | list)

    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Dict(
            rss=spaces.Box(RSS_FLOOR_DBM, MAX_POWER_DBM, self.rss_dbm.shape, np.float32),
            weights=spaces.Box(0.0, MAX_WEIGHT, self.weights.shape, np.float32),
        )

    def reset(self, rng: np.random.Generator) -> None:
        channel_seed, weight_seed = rng.integers(2**63, size=2)
        self._channel_rng = np.random.default_rng(channel_seed)
        self._set_rss(self.channel.reset(self._channel_rng))
        weight_rng = np.random.default_rng(weight_seed)
        self._set_weights(self.weight_rule.reset(self.config.num_ues, weight_rng))
        self.step_index = 0

    def serve(self, rates_bps: np.ndarray) -> bool:
        """End a schedule that gave `rates_bps` `[UE]`. Returns whether it ended its slot too."""
        self._set_weights(self.weight_rule.update(rates_bps.copy()))
        self.step_index += 1
        return self.step_index % self.config.schedules_per_slot == 0

    def next_slot(self) -> None:
        if self.config.independent_drops:
            self._set_rss(self.channel.reset(self._channel_rng))
        else:
            self._set_rss(self.channel.advance())

    def rule_info(self) -> dict[str, Any]:
        """What the weight rule adds to `info`."""
        return self.weight_rule.info() if hasattr(self.weight_rule, "info") else {}

    @property
    def problem(self) -> Problem:
        if self.step_index < 0:
            raise RuntimeError("there is no problem before the first reset(); call it first")
        return Problem(self.rss_dbm, self.weights, **self.config.radio.to_dict())

    def _set_rss(self, rss_dbm: np.ndarray) -> None:
        rss_dbm = np.ascontiguousarray(rss_dbm, np.float32)
        if rss_dbm.shape != self.rss_dbm.shape:
            raise InputError(f"the channel gave shape {rss_dbm.shape}, not {self.rss_dbm.shape}")
        if not copy_floored(rss_dbm.reshape(-1), self.rss_dbm.reshape(-1)):
            check_rss_dbm(rss_dbm)

    def _set_weights(self, weights: np.ndarray) -> None:
        if self._has_own_rule:
            weights = check_env_weights(weights, self.config.num_ues)
        self.weights[:] = weights


@kernel
def copy_floored(rss_dbm: np.ndarray, floored_dbm: np.ndarray) -> bool:
    """Copy flat float32 RSS, raised to the floor. Returns whether every value was a valid power."""
    floor_dbm, ceiling_dbm = np.float32(RSS_FLOOR_DBM), np.float32(MAX_POWER_DBM)
    is_valid = True
    for index in range(len(rss_dbm)):
        power_dbm = rss_dbm[index]
        is_valid &= power_dbm <= ceiling_dbm
        floored_dbm[index] = power_dbm if power_dbm > floor_dbm else floor_dbm
    return is_valid
