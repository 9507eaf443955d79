"""What a solver is, and what it returns."""

import math
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from mmw_gym import Problem, Schedule
from mmw_gym.support.errors import InputError

BOUND_TOLERANCE = 1e-6
"""The relative slack that a solver's bound gets for its own rounding."""

Seed = int | np.random.Generator | None
"""An int restarts the random stream at every solve; a Generator carries on from solve to solve."""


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


@runtime_checkable
class Solver(Protocol):
    """Anything that schedules a `Problem`.

    A solver that keeps state or needs the geometry may also define `attach(env)`. Policies and
    benchmarks call it with the unwrapped env, before the first solve of each episode.
    """

    def solve(self, problem: Problem) -> Solution: ...
