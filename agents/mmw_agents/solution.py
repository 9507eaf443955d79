"""What a solver is, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym import InputError, Problem, Schedule
from mmw_gym.env import actions
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_all, check_int, check_real_array

BOUND_TOLERANCE = 1e-6
"""The relative slack that a solver's bound gets for its own rounding."""
_UNDER_THRESHOLD_DB = 1e-9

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
        sinr_db: With `link_adaptation="agent"`, the SINR `[AP]` that the solver expects of each
            link. The MCS follows from it.
        estimate_dbm: With measured RSS, the power `[AP, UE, beam]` that the solver expects of each
            beam. Its beam predictions are scored by this, or else by the readings.
    """

    schedule: Schedule
    value_bps: float
    upper_bound_bps: float = math.inf
    is_optimal: bool = False
    iterations: int = 0
    history: np.ndarray | None = field(default=None, compare=False, repr=False)
    sinr_db: np.ndarray | None = field(default=None, compare=False, repr=False)
    estimate_dbm: np.ndarray | None = field(default=None, compare=False, repr=False)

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
        sinr_db: ArrayLike | None = None,
        estimate_dbm: ArrayLike | None = None,
    ) -> "Solution":
        """Check and score `schedule` with `problem`. A proven optimum is its own bound.

        If the problem has an `ack` and the schedule no MCS, each link gets the highest that
        `sinr_db` reaches. That is by default its SINR in `problem`.
        """
        value_bps = problem.weighted_sum_rate(schedule)
        if not upper_bound_bps >= value_bps * (1 - BOUND_TOLERANCE):
            raise InputError(
                f"upper_bound_bps is {upper_bound_bps:.7g}, but a schedule is worth {value_bps:.7g}"
            )
        bound_bps = value_bps if is_optimal else max(float(upper_bound_bps), value_bps)
        figures = value_bps, bound_bps, bool(is_optimal), int(iterations), history
        estimate = None if estimate_dbm is None else _checked_estimate(problem, estimate_dbm)
        if problem.ack is None:
            return cls(schedule, *figures, None, estimate)
        sinr_db = _expected_sinr_db(problem, schedule, sinr_db)
        solution = cls(schedule, *figures, sinr_db, estimate)
        if schedule.mcs is None:
            return solution.with_mcs(problem, problem.radio.rates.best_mcs(sinr_db))
        return solution

    def with_mcs(self, problem: Problem, mcs: ArrayLike) -> "Solution":
        """The same links with another MCS `[AP]`, scored again."""
        if mcs is None:  # which would pay each link the rate of its SINR
            raise InputError("an MCS rule must return an MCS for each AP, got None")
        schedule = Schedule(self.schedule.ue, self.schedule.beam, mcs)
        value_bps = problem.weighted_sum_rate(schedule)
        bound_bps = max(self.upper_bound_bps, value_bps)
        is_optimal = self.is_optimal and value_bps == self.value_bps
        kept = self.iterations, self.history, self.sinr_db, self.estimate_dbm
        return Solution(schedule, value_bps, bound_bps, is_optimal, *kept)


def _checked_estimate(problem: Problem, given: ArrayLike) -> np.ndarray:
    estimate_dbm = check_real_array("estimate_dbm", given)
    if estimate_dbm.shape != problem.rss_dbm.shape:
        raise InputError(
            f"estimate_dbm must have shape {problem.rss_dbm.shape}, got {estimate_dbm.shape}"
        )
    check_all("estimate_dbm", estimate_dbm, ~np.isnan(estimate_dbm), "a power is a number or -inf")
    return estimate_dbm


def _expected_sinr_db(problem: Problem, schedule: Schedule, given: ArrayLike | None) -> np.ndarray:
    """As given, or else the SINR nearest to that in `problem` which fits any MCS that is named."""
    if given is not None:
        sinr_db = np.array(check_real_array("sinr_db", given), np.float64)
        if sinr_db.shape != schedule.ue.shape:
            raise InputError(f"sinr_db must have shape [{problem.num_aps}], got {sinr_db.shape}")
        sinr_db[~schedule.active] = -np.inf
        check_all("sinr_db", sinr_db, ~np.isnan(sinr_db), "a link's SINR is a number or -inf")
        return sinr_db
    sinr_db = problem.link_sinr_db(schedule)
    if schedule.mcs is None:
        return sinr_db
    edges_db = np.r_[-np.inf, problem.radio.rates.mcs_table[1:, 0], np.inf]
    mcs = schedule.mcs.clip(min=0)
    return sinr_db.clip(edges_db[mcs], edges_db[mcs + 1] - _UNDER_THRESHOLD_DB)


@dataclass(frozen=True)
class PolicySolution(Solution):
    """A policy's answer. Its `action` is what is played and scored, as in the env.

    The `schedule` is what the policy can expect of it. From readings that may be wrong, since the
    truth decides which links are too weak, and which of two APs gets a UE.
    """

    action: np.ndarray = field(kw_only=True, compare=False, repr=False)


def solution_of(action: Any, problem: Problem) -> Solution:
    """What the env's own `action` asks for, as far as `problem` can tell."""
    action, widths = np.asarray(action), (2,) if problem.ack is None else (3, 2)
    shapes = [(width * problem.num_aps,) for width in widths]
    if action.shape not in shapes or action.dtype.kind not in "iu":
        mcs = "" if problem.ack is None else " mcs_0,"
        raise InputError(
            f"an action is integers of shape {shapes[0]}, ordered ue_0, beam_0,{mcs} ue_1, ...; "
            f"got {action.dtype} of shape {action.shape}. If the policy was trained behind "
            "wrappers, give them as wrappers="
        )
    action, table = action.astype(np.int64), problem.radio.rates
    limits = {
        "ue": (problem.num_ues + 1, f"there are {problem.num_ues} UEs"),
        "beam": (problem.num_beams, f"there are {problem.num_beams} beams"),
        "mcs": (table.num_mcs, f"an MCS is 0 to {table.num_mcs - 1}"),
    }
    for name, values in zip(limits, action.reshape(problem.num_aps, -1).T, strict=False):
        check_all(name, values, (values >= 0) & (values < limits[name][0]), limits[name][1])
    solution = Solution.of(problem, actions.asked_schedule(action, problem))
    # Pairs in place of triples leave the MCS to the solution.
    return (
        PolicySolution(**vars(solution), action=action) if action.shape == shapes[0] else solution
    )


def action_of(solution: Solution, num_ues: int) -> np.ndarray:
    """The env's action that plays `solution`."""
    if isinstance(solution, PolicySolution):
        return solution.action
    return actions.action_of(solution.schedule, num_ues)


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
    """Anything that schedules a `Problem`. It may also be `Attachable`.

    Where only some steps of an episode are scored, a solver of the user's is still shown every
    step. One that remembers nothing can save that time with the attribute `has_memory = False`.
    """

    def solve(self, problem: Problem) -> Solution: ...


@runtime_checkable
class Attachable(Protocol):
    """A solver that keeps state or needs the geometry."""

    def attach(self, env: LiveEnv) -> None:
        """Policies and benchmarks call this before the first solve of each episode."""


def is_ours(part: object) -> bool:
    """Whether its class is one of this package's, rather than a user's."""
    return type(part).__module__.startswith("mmw_agents.")


def untensored(values: Any) -> Any:
    """A tensor as an array, without importing torch. Anything else stays as it is."""
    return values.numpy(force=True) if hasattr(values, "detach") else values


def has_memory(solver: Solver) -> bool:
    """Whether it must be shown the steps that are not scored."""
    return bool(getattr(solver, "has_memory", hasattr(solver, "attach")))


@runtime_checkable
class Model(Protocol):
    """A policy of observations, such as a model of Stable-Baselines3."""

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> Any: ...
