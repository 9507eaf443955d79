"""Teams of agents that share one policy, such as a network's UEs, as one SB3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mmw_agents.registry import attach
from mmw_agents.solvers.measured.backoffs import LinkFeatures, link_spaces, mcs_of
from mmw_agents.solvers.measured.tracking import Tracking
from mmw_agents.solvers.stages import Estimate, Stage, Staged
from mmw_agents.solvers.traffic.choices import ue_spaces
from mmw_agents.solvers.traffic.schedulers import SCHEDULERS
from mmw_agents.wrappers.associations import Associations
from mmw_gym import MmwSelEnv, Problem, Schedule
from mmw_gym.env.rewards import BITS_PER_GBIT
from mmw_gym.env.views import BACKLOG_UNIT_BITS

_MAX_CHARGE = 8.0
"""In 1e8 bits. Uncapped, the price of a drop or the queue of a lost UE would drown its batch."""
_CREDIT_PER_UNIT = -0.1
_QUICK_KICKS = 10


class Team(Protocol):
    """One network whose members each observe, choose and earn by themselves."""

    size: int
    observation_space: Box
    action_space: Discrete

    def reset(self, seed: int | None) -> np.ndarray:
        """The observations `[member, ...]`."""

    def step(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The observations, the credits `[member]`, and whether time is up."""


class SharedVecEnv(VecEnv):
    """To SB3 each member of each team is an env, so one step of a team is `size` samples."""

    def __init__(self, teams: Sequence[Team]) -> None:
        self._teams, self._size = teams, teams[0].size
        spaces = teams[0].observation_space, teams[0].action_space
        super().__init__(len(teams) * self._size, *spaces)

    def reset(self) -> np.ndarray:
        seeds = self._seeds[: len(self._teams)]
        self._reset_seeds()
        return np.concatenate([team.reset(s) for team, s in zip(self._teams, seeds, strict=True)])

    def step_async(self, actions: np.ndarray) -> None:
        self._choices = actions.reshape(len(self._teams), self._size)

    def step_wait(self) -> VecEnvStepReturn:
        rows, infos = [], list[dict[str, Any]]()
        for team, choices in zip(self._teams, self._choices, strict=True):
            seen, credits, has_ended = team.step(choices)
            if has_ended:
                infos += [{"TimeLimit.truncated": True, "terminal_observation": s} for s in seen]
                seen = team.reset(None)
            else:
                infos += [{}] * self._size
            rows.append((seen, credits.astype(np.float32), np.full(self._size, has_ended)))
        seen, credits, ends = map(np.concatenate, zip(*rows, strict=True))
        return seen, credits, ends, infos

    def close(self) -> None:
        """The teams hold nothing that needs closing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(f"a member of a team has no {attr_name!r}")
        return [None for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"a member of a team has no {attr_name!r}")

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        raise AttributeError(f"a member of a team has no {method_name!r}")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class UeTeam:
    """`Associations`, with the reward `delay` shared out so that each UE learns from its own part.

    A UE is charged for its own waiting. In a step in which it takes up its AP, by being served or
    taken over, it is also charged for the waiting of that AP's other UEs.
    """

    def __init__(self, arguments: dict[str, Any], scheduler: str = "max_weight") -> None:
        self._base = MmwSelEnv(**arguments)
        self._env = Associations(self._base, SCHEDULERS[scheduler]())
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
        if (ack := self._base.outcome.ack) is not None:
            takes_up_ap |= ack < 0
        charge = np.where(takes_up_ap, np.bincount(ap, waiting)[ap], waiting)
        return seen, _CREDIT_PER_UNIT * charge, has_ended

    def _serving_ap(self) -> np.ndarray:
        return self._base.observe(copy=False)["serving_ap"].copy()


class LinkTeam:
    """`tracking` schedules, and each AP chooses its link's back-off.

    An AP earns what its link delivers in bit/s/Hz, less what its MCS would be worth with no
    back-off. No choice changes the latter, which keeps the link's quality out of the credit.
    """

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._env = MmwSelEnv(**arguments)
        self._solver = Staged(
            **Tracking(iterations=_QUICK_KICKS).stages, mcs_rule=Stage(self._look)
        )
        self.size = self._env.config.num_rows
        self.observation_space, self.action_space = link_spaces()

    def reset(self, seed: int | None) -> np.ndarray:
        self._env.reset(seed=seed)
        attach(self._solver, self._env)
        self._links = LinkFeatures()
        return self._schedule()

    def step(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        planned, rates = self._solution.schedule, self._problem.radio.rates
        mcs = mcs_of(choices, self._problem, np.asarray(self._solution.sinr_db))
        *_, has_ended, info = self._env.step(
            self._env.encode(Schedule(planned.ue, planned.beam, mcs))
        )
        delivered = info["rates_bps"][planned.ue] / self._problem.bandwidth_hz
        credits = planned.active * (delivered - rates.mcs_table[planned.mcs, 1])
        return self._schedule(), credits, has_ended

    def _schedule(self) -> np.ndarray:
        self._problem = self._env.observed_problem
        self._solution = self._solver.solve(self._problem)
        return self._features

    def _look(
        self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray, estimate: Estimate | None
    ) -> np.ndarray:
        self._features = self._links.observe(problem, schedule, sinr_db, estimate)
        return problem.radio.rates.best_mcs(sinr_db)
