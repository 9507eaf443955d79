"""The env as a PettingZoo `ParallelEnv`, with one agent per AP."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mmw_gym.core.problem import IDLE
from mmw_gym.env.actions import BPS_PER_GBPS
from mmw_gym.env.config import REWARDS
from mmw_gym.env.single import MmwSelEnv, Observation
from mmw_gym.env.views import View
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import require

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["MmwSelParallelEnv", "parallel_env"]

_CREDITS = ("shared", "own")
_SEEN_BY_AP = {"rss", "snr", "rss_age", "is_serving"}


class MmwSelParallelEnv(ParallelEnv):
    """Agents `ap_0`, `ap_1`, ... act at once. A seed gives the same network as in `MmwSel-v0`.

    Each agent's `info` has its int8 `action_mask` and the env's own `info`. With `rf_chains`, each
    chain is an agent: `ap_0_chain_0`, `ap_0_chain_1`, ...

    Args:
        scope: "local" shows an AP its own links, and all weights and queues; "full" adds all links.
        observation: "raw" (`rss` in dBm), "scaled" or "compact", as the wrappers of those names.
        action: One `Discrete` per AP: "joint" for `ue * num_beams + beam`, or "ue" for a UE on
            its strongest beam. The last choice idles. With `link_adaptation="agent"` it is a
            `MultiDiscrete` of that choice and an MCS, and the mask is a tuple of their two.
        reward: One of the env's rewards, or a `credit` under the task's reward.
        credit: "shared" pays every AP the whole reward. "own" pays it the terms of its UEs: of the
            weighted sum rate its link's, and otherwise those of the UEs whose serving AP it is.
            Without handovers, that is the AP shown as strongest. Its chains get equal parts.
        arguments: As for `MmwSel-v0`; `task="MmwSel-Track-v0"` chooses another id.
    """

    metadata = {**MmwSelEnv.metadata, "name": "mmw_sel_v0"}  # noqa: RUF012

    def __init__(
        self,
        scope: str = "local",
        observation: str = "raw",
        action: str = "joint",
        reward: str | None = None,
        credit: str = "shared",
        **arguments: Any,
    ) -> None:
        self._is_local = check_choice("scope", scope, ("local", "full")) == "local"
        if reward is not None:
            reward = check_choice("reward", reward, (*_CREDITS, *REWARDS))
            if reward in _CREDITS:
                credit = reward
            else:
                arguments["reward"] = reward
        self._is_shared = check_choice("credit", credit, _CREDITS) == "shared"
        action = check_choice("action", action, ("joint", "ue"))
        self.env = MmwSelEnv(**arguments)
        self.render_mode = self.env.render_mode
        self._view = view = View.of(self.env.config, observation, action)
        self.possible_agents = [
            f"ap_{ap}" if view.rf_chains == 1 else f"ap_{ap}_chain_{chain}"
            for ap, chain in np.ndindex(self.env.config.num_aps, view.rf_chains)
        ]
        self.agents: list[str] = []
        self.observation_spaces = {
            agent: view.observation_space(ap_axis=not self._is_local)
            for agent in self.possible_agents
        }
        self.action_spaces = self._by_agent(
            spaces.MultiDiscrete(heads) if view.num_mcs else spaces.Discrete(heads[0])
            for heads in view.action_space().nvec.reshape(len(self.possible_agents), -1)
        )
        self.state_space = spaces.flatten_space(view.observation_space())

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        self._raw, info = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again once the episode has ended")
        if actions.keys() != set(self.agents):
            raise InputError(
                f"step needs one action for each of {self.agents[0]} to {self.agents[-1]}, "
                f"got {list(actions)}"
            )
        choices = [actions[agent] for agent in self.agents]
        if self._view.num_mcs and any(np.shape(choice) != (2,) for choice in choices):
            raise InputError(f"each agent's action is its choice and an MCS, got {actions}")
        joined = np.concatenate(choices) if self._view.num_mcs else np.array(choices)
        action = self._view.to_env_action(joined, self._raw["rss"])
        before = self._raw
        self._raw, reward, _, truncated, info = self.env.step(action)
        rewards = np.full(len(choices), reward) if self._is_shared else self._own(before, info)
        if truncated:
            self.agents = []
        return (
            self._observations(),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> np.ndarray:
        """The full observation, flattened, for a central critic."""
        seen = self._view.observe(self.env.observe(copy=False))
        return np.concatenate([part.ravel() for part in seen.values()])

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _own(self, before: Observation, info: dict[str, Any]) -> np.ndarray:
        ue = self.env.outcome.ue
        if "reward_by_ue" not in info:
            return (before["weights"] * info["rates_bps"] / BPS_PER_GBPS)[ue] * (ue != IDLE)
        num_aps, rf_chains = self.env.config.num_aps, self.env.config.rf_chains
        owner = before.get("serving_ap", before["rss"][::rf_chains].max(axis=2).argmax(axis=0))
        return np.bincount(owner, info["reward_by_ue"], num_aps).repeat(rf_chains) / rf_chains

    def _observations(self) -> dict[str, Observation]:
        seen = self._view.observe(self._raw)
        by_ap = _SEEN_BY_AP if self._is_local else set()
        return self._by_agent(
            {key: (part[ap] if key in by_ap else part).copy() for key, part in seen.items()}
            for ap in range(len(self.possible_agents))
        )

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        masks = self._view.action_masks(self._raw["rss"], self._raw.get("interruption_slots"))
        masks, num_mcs = masks.reshape(len(self.possible_agents), -1), self._view.num_mcs
        return self._by_agent(
            {**info, "action_mask": (mask[:-num_mcs], mask[-num_mcs:]) if num_mcs else mask}
            for mask in masks.astype(np.int8)
        )

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))


parallel_env = MmwSelParallelEnv
"""The name by which PettingZoo's users expect to make an env."""
