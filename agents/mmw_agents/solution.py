"""What a solver is, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import numpy as np
from gymnasium import Space

from mmw_gym import InputError, Problem, Schedule
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_int

BOUND_TOLERANCE = 1e-6
"""The relative slack that a solver's bound gets for its own rounding."""

Seed = int | np.random.Generator | None
"""An int restarts the random stream at every solve; a Generator carries on from solve to solve."""
_Solve = TypeVar("_Solve", bound=Callable[..., Any])


def check_seed(seed: Seed) -> Seed:
    is_number = not isinstance(seed, np.random.Generator | np.random.SeedSequence | list | None)
    return check_int("seed", seed, low=0) if is_number else seed


@dataclass(frozen=True)
class Solution:
    """A schedule with its value, and how far from the optimum it can be.

    Attributes:
        schedule: A feasible schedule.
        value_bps: Its weighted sum rate, as `Problem` scores it.
        upper_bound_bps: No schedule is worth more; `inf` from a solver that has no bound.
        is_optimal: True only with a proof.
        iterations: Effort spent, in the solver's own unit (steps, kicks, nodes).
        history: With `record=True`, rows of (iteration, best value so far in bit/s), `[K, 2]`.
    """

    schedule: Schedule
    value_bps: float
    upper_bound_bps: float = math.inf
    is_optimal: bool = False
    iterations: int = 0
    history: np.ndarray | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        problem: Problem,
        schedule: Schedule,
        *,
        upper_bound_bps: float = math.inf,
        is_optimal: bool = False,
        iterations: int = 0,
        history: np.ndarray | None = None,
    ) -> "Solution":
        """Check and score `schedule` with `problem`. A proven optimum is its own bound."""
        value_bps = problem.weighted_sum_rate(schedule)
        if not upper_bound_bps >= value_bps * (1 - BOUND_TOLERANCE):
            raise InputError(
                f"upper_bound_bps is {upper_bound_bps:.7g}, but a schedule is worth {value_bps:.7g}"
            )
        bound_bps = value_bps if is_optimal else max(float(upper_bound_bps), value_bps)
        return cls(schedule, value_bps, bound_bps, bool(is_optimal), int(iterations), history)


def takes_problem(solve: _Solve) -> _Solve:
    """Decorates a `solve` method, to explain what it needs if it is given something else."""

    @wraps(solve)
    def checked(self: Any, problem: Any, *hints: Any, **named_hints: Any) -> Solution:
        if not isinstance(problem, Problem):
            raise InputError(
                f"solve takes a Problem, such as env.unwrapped.observed_problem, not a "
                f"{type(problem).__name__}; make_policy(agent, env).predict takes an observation"
            )
        return solve(self, problem, *hints, **named_hints)

    return cast(_Solve, checked)


@runtime_checkable
class Solver(Protocol):
    """Anything that schedules a `Problem`. It may also be `Attachable`."""

    def solve(self, problem: Problem) -> Solution: ...


@runtime_checkable
class Attachable(Protocol):
    """A solver that keeps state or needs the geometry."""

    def attach(self, env: LiveEnv) -> None:
        """Policies and benchmarks call this before the first solve of each episode."""


@runtime_checkable
class Model(Protocol):
    """A model or a policy of Stable-Baselines3."""

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]: ...


class Actor(Attachable, Protocol):
    """A model at play in an env, with the memory that it carries through an episode."""

    spaces: tuple[Space[Any], Space[Any]]
    """Of its observations and its actions."""

    def act(self, observation: Any, action_masks: Callable[[], np.ndarray]) -> Any: ...
