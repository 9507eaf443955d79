"""Any solver as a fixed policy, with the `predict` of Stable-Baselines3."""

import copy
from typing import Any

import numpy as np

from mmw_agents.registry import Agent, attach, make_solver
from mmw_agents.solution import Seed, Solver
from mmw_gym import EnvConfig, MmwSelEnv, Problem
from mmw_gym.env import actions
from mmw_gym.support.errors import InputError


class SolverPolicy:
    """Answers the env's own observations with its own actions, one at a time or in batches."""

    def __init__(self, solvers: list[Solver], config: EnvConfig, envs: list[Any]) -> None:
        self._solvers, self._config, self._envs = solvers, config, envs
        self._last_steps = [np.inf] * len(envs)

    def predict(
        self,
        observation: dict[str, np.ndarray],
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """Actions `[(N,) 2 AP]` for `rss` `[(N,) AP, UE, beam]` and `weights` `[(N,) UE]`.

        `state` is passed through. `deterministic` changes nothing: the seed fixes the choices.
        """
        config = self._config
        shape = (config.num_aps, config.num_ues, config.num_beams)
        is_plain = isinstance(observation, dict) and observation.keys() >= {"rss", "weights"}
        if not is_plain or np.shape(observation["rss"])[-3:] != shape:
            raise InputError(
                f"a fixed policy needs the unwrapped observation: rss of shape {shape} in dBm, "
                "and weights. From reset() it is the first of the two results"
            )
        rss_dbm = np.reshape(observation["rss"], (-1, *shape))
        weights = np.reshape(observation["weights"], (-1, config.num_ues))
        chosen = []
        for row, values in enumerate(zip(rss_dbm, weights, strict=True)):
            solution = self._solver_for(row, len(weights)).solve(
                Problem(*values, **config.radio.to_dict())
            )
            chosen.append(actions.encode(solution.schedule, config))
        return np.reshape(chosen, (*np.shape(observation["rss"])[:-3], -1)), state

    def _solver_for(self, row: int, num_rows: int) -> Solver:
        if not self._envs:
            return self._solvers[0]
        if num_rows != len(self._envs):
            raise InputError(f"this agent follows {len(self._envs)} envs, but got {num_rows} rows")
        env, solver = self._envs[row], self._solvers[row]
        if env.step_index == 0 or env.step_index < self._last_steps[row]:
            attach(solver, env)
        self._last_steps[row] = env.step_index
        return solver


def make_policy(agent: Agent, env: Any, seed: Seed = 0, **options: Any) -> SolverPolicy:
    """A fixed policy for `env`: a single env, a Gymnasium vector env or an SB3 `VecEnv`.

    `agent` and `options` are as for `make_solver`. One random stream runs through all steps.
    """
    rng = np.random.default_rng(seed)
    solvers = [make_solver(agent, rng, **options)]
    envs = _single_envs(env) if hasattr(solvers[0], "attach") else []
    # Each env needs a solver of its own, also when the agent is one object.
    solvers += [make_solver(copy.deepcopy(agent), rng, **options) for _ in envs[1:]]
    return SolverPolicy(solvers, _config_of(env), envs)


def _config_of(env: Any) -> EnvConfig:
    base = getattr(env, "unwrapped", env)
    config = getattr(base, "config", None)
    if config is None and hasattr(base, "get_attr"):
        config = base.get_attr("config")[0]
    if not isinstance(config, EnvConfig):
        raise InputError(f"make_policy needs an env made from MmwSel-v0, got {env!r}")
    return config


def _single_envs(env: Any) -> list[Any]:
    """The live envs that a solver with `attach` follows; none if they run in other processes."""
    base = getattr(env, "unwrapped", env)
    if isinstance(base, MmwSelEnv):
        return [base]
    return [getattr(single, "unwrapped", single) for single in getattr(base, "envs", [])]
