"""An SB3 model as a solver, behind the user's own wrappers."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from mmw_agents.policy import solution_of
from mmw_agents.solution import Actor, Solution
from mmw_gym import InputError, MmwSelEnv, Problem
from mmw_gym.env.actions import check_actions
from mmw_gym.env.knowledge import shown_to_agents

Wrappers = Callable[[gym.Env], gym.Env] | Sequence[Callable[[gym.Env], gym.Env]]
"""A function from an env to the wrapped env, or several, innermost first."""
Driver = Callable[[MmwSelEnv], np.ndarray]
"""Gives the action that is played in place of the agent's."""


class WrappedModel:
    """Plays in a wrapped twin of the env that it is attached to, step for step.

    Wrappers show what they make of an action only by playing it, and may remember every step. So
    they get an env of their own, which the same seed and the same actions keep equal to the other.
    The model gets only what they show it, and must be asked at every step.
    """

    def __init__(self, actor: Actor, wrappers: Wrappers, driver: Driver | None) -> None:
        self._actor, self._driver = actor, driver
        self._wrappers = [wrappers] if callable(wrappers) else wrappers
        self._live: MmwSelEnv | None = None

    def attach(self, env: MmwSelEnv) -> None:
        if env is not self._live:
            self._live, self._twin = env, copy.deepcopy(env)
            self._env: gym.Env = gym.wrappers.TransformAction(self._twin, self._intercept, None)
            for wrapper in self._wrappers:
                self._env = wrapper(self._env)
            if (self._env.observation_space, self._env.action_space) != self._actor.spaces:
                raise InputError(
                    "the model's spaces are not those of the wrapped env; give all the wrappers "
                    "that it was trained behind, and an env of the same size"
                )
        self._observation, _ = self._env.reset(seed=env.np_random_seed)
        self._actor.attach(shown_to_agents(env))

    def solve(self, problem: Problem) -> Solution:
        assert self._live is not None
        self._problem = problem
        self._observation = self._env.step(self._actor.act(self._observation, self._masks))[0]
        if self._twin.step_index != self._live.step_index + 1:
            raise InputError("a wrapper that skips or repeats steps cannot be scored step by step")
        return self._solution

    def _masks(self) -> np.ndarray:
        if not self._env.has_wrapper_attr("action_masks"):
            raise InputError("this model needs masks; add ActionMasks to the wrappers")
        return self._env.get_wrapper_attr("action_masks")()

    def _intercept(self, action: Any) -> np.ndarray:
        twin = self._twin
        self._solution = solution_of(check_actions(action, twin.config), self._problem)
        return self._driver(twin) if self._driver else twin.encode(self._solution.schedule)
