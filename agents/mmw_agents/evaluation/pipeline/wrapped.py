"""A policy as a solver, behind the user's own wrappers."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from mmw_agents.parallel.frozen import Wrapper
from mmw_agents.registry import attach
from mmw_agents.registry.policies import StockSolver
from mmw_agents.solution import Solution, action_of, solution_of
from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Problem, Radio
from mmw_gym.env.knowledge import observation_of

Driver = Callable[[MmwSelEnv, np.ndarray], np.ndarray]
"""Given the agent's action, gives the one that is played in its place."""


class WrappedPolicy:
    """Plays in a wrapped twin of the env that it follows, step for step.

    Wrappers show what they make of an action only by playing it, and may remember every step. So
    they get an env of their own, which the same seed and the same actions keep equal to the other.
    The policy gets only what they show it, and must be asked at every step. Where it follows no
    env, each problem is the first step of an env of its own.
    """

    has_memory = True

    def __init__(self, policy: StockSolver, wrappers: Sequence[Wrapper]) -> None:
        self._policy, self._wrappers = policy, wrappers
        self._live: MmwSelEnv | None = None
        self._driver: Driver | None = None
        self._observation: Any = None

    def follow(self, env: MmwSelEnv, driver: Driver | None) -> None:
        """From the start of the episode that `env` has just begun."""
        self._live, self._driver = env, driver
        self._start(copy.deepcopy(env), env.np_random_seed)
        attach(self._policy, env)

    def solve(self, problem: Problem) -> Solution:
        if self._live is None:
            self._start(_env_showing(problem), 0)
        self._problem, step = problem, self._twin.step_index
        has_masks = self._env.has_wrapper_attr("action_masks")
        masks = self._env.get_wrapper_attr("action_masks") if has_masks else None
        self._observation = self._env.step(self._policy.act(self._observation, masks))[0]
        if self._twin.step_index != step + 1:
            raise InputError("a wrapper that skips or repeats steps cannot be scored step by step")
        return self._solution

    def _start(self, twin: MmwSelEnv, seed: int) -> None:
        env: gym.Env = gym.wrappers.TransformAction(twin, self._intercept, None)
        for wrapper in self._wrappers:
            env = wrapper(env)
        if self._policy.has_spaces and self._policy.spaces != (
            env.observation_space,
            env.action_space,
        ):
            raise InputError(
                "the model's spaces are not those of the wrapped env; give all the wrappers "
                "that it was trained behind, and an env of the same size"
            )
        self._twin, self._env = twin, env
        self._observation, _ = env.reset(seed=seed)
        if twin.step_index != 0:
            raise InputError("a wrapper that skips or repeats steps cannot be scored step by step")

    def _intercept(self, action: Any) -> np.ndarray:
        if not hasattr(self, "_problem"):  # a step within the reset
            return action
        self._solution = solution_of(action, self._problem)
        own = action_of(self._solution, self._problem.num_ues)
        return self._driver(self._twin, own) if self._driver else own


def _env_showing(problem: Problem) -> MmwSelEnv:
    """An env whose first observation poses `problem`. Of readings, it knows no more than those."""
    observation, radio = observation_of(problem), problem.radio.to_dict()
    thermal_dbm = Radio.thermal(problem.bandwidth_hz, 0.0, None).noise_dbm
    radio["noise_figure_db"] = max(radio.pop("noise_dbm") - thermal_dbm, 0.0)
    weights = observation.pop("weights").tolist()
    arguments: dict[str, Any] = radio | {
        "weights": weights,
        "num_ues": problem.num_ues,
        "num_slots": 1,
    }
    if observation.pop("ack", None) is not None:
        arguments["link_adaptation"] = "agent"
    if isinstance(problem, ObservedProblem):
        arguments["sensor"] = _Replay(observation)
    return MmwSelEnv(trace=observation["rss"], **arguments)


class _Replay:
    """A sensor that gives stored readings."""

    def __init__(self, readings: dict[str, np.ndarray]) -> None:
        self._readings = readings

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return self._readings

    def advance(self, rss_dbm: np.ndarray) -> dict[str, np.ndarray]:
        return self._readings
