"""An agent in stages: an estimator, a handover rule, a scheduler and an MCS rule."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mmw_agents.solution import (
    Attachable,
    Solution,
    Solver,
    has_memory,
    is_ours,
    takes_problem,
    untensored,
)
from mmw_agents.solvers.common.faults import naming_faults
from mmw_agents.solvers.common.history import Memory
from mmw_agents.solvers.common.serving import STAY, Cells, serve
from mmw_agents.solvers.optimal.search.solver import Search
from mmw_gym import InputError, ObservedProblem, Problem, Schedule
from mmw_gym.core.problem import check_rss_dbm
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_all, check_real_array


class Estimate(NamedTuple):
    """The power `[AP, UE, beam]` to plan with, if a beam serves that UE and if it disturbs it.

    An uncertain beam deserves less trust as a signal than fear as interference.
    """

    signal_dbm: np.ndarray
    interference_dbm: np.ndarray

    def link_sinr_db(self, problem: Problem, schedule: Schedule) -> np.ndarray:
        """As `Problem.link_sinr_db`, with these powers in place of its own."""
        ap = np.flatnonzero(schedule.active)
        links, rss_dbm = (ap, schedule.ue[ap], schedule.beam[ap]), self.interference_dbm.copy()
        rss_dbm[links] = self.signal_dbm[links]
        return replace(problem, rss_dbm=rss_dbm).link_sinr_db(schedule)


class Wishes(NamedTuple):
    """For each UE, the `ap` that should serve it, and its `urgency` if others want that AP too."""

    ap: np.ndarray
    urgency: np.ndarray


@dataclass(frozen=True)
class Stage:
    """A function of the problem, and what to call as an episode begins.

    Attributes:
        is_users: It then gets its own copy of each problem, and is shown every step.
    """

    run: Callable[..., Any]
    attach: Callable[[LiveEnv], None] | None = None
    is_users: bool = False

    @classmethod
    def of(cls, part: Any, method: str) -> Self:
        """From an object that has the `method`, or from a function."""
        attach = part.attach if isinstance(part, Attachable) else None
        is_users = not is_ours(part)
        return cls(getattr(part, method, part), attach, is_users)

    def __call__(self, problem: Problem, *more: Any, **named: Any) -> Any:
        if not self.is_users:
            return self.run(problem, *more, **named)
        function = getattr(self.run, "func", self.run)  # options make it a partial
        with naming_faults(getattr(function, "__self__", function), function):
            return self.run(copy.copy(problem), *more, **named)


class Staged:
    """Estimates the channel, hands UEs over, schedules, and picks each link's MCS.

    With an estimator it must be shown the steps of an episode in order. A problem that has no
    `rss_age` is exact, and needs no estimate.

    Args:
        scheduler: Any solver. Under a handover rule, it meets only each AP's own UEs.
        estimator: From readings that hold their `earlier_rss_dbm` to an `Estimate`, or to one
            array that stands for both its parts.
        handover: From the estimated problem to `Wishes`, or to their `ap` alone.
        mcs_rule: As `McsRule.choose`. It is also given the `estimate`, or None, if it takes one.
    """

    def __init__(
        self,
        scheduler: Solver,
        estimator: Stage | None = None,
        handover: Stage | None = None,
        mcs_rule: Stage | None = None,
    ) -> None:
        self.scheduler, self.estimator = scheduler, estimator
        self.handover, self.mcs_rule = handover, mcs_rule
        self._memory = Memory()
        self._shows_estimate = mcs_rule and "estimate" in inspect.signature(mcs_rule.run).parameters

    @property
    def stages(self) -> dict[str, Any]:
        names = "scheduler", "estimator", "handover", "mcs_rule"
        return {name: stage for name in names if (stage := getattr(self, name)) is not None}

    @property
    def has_memory(self) -> bool:
        remembers = (
            each and (each.attach or each.is_users) for each in (self.handover, self.mcs_rule)
        )
        return self.estimator is not None or any(remembers) or has_memory(self.scheduler)

    def attach(self, env: LiveEnv) -> None:
        self._memory.attach(env)
        for stage in self.stages.values():
            if attach := getattr(stage, "attach", None):
                attach(env)

    def observe(self, problem: ObservedProblem) -> Estimate:
        """Remember the next observation, and estimate the present channel."""
        assert self.estimator is not None
        answer = self.estimator(self._memory.recall(problem))
        return _checked_estimate(answer, problem) if self.estimator.is_users else answer

    @takes_problem
    def solve(self, problem: Problem, *hints: Any, **named_hints: Any) -> Solution:
        """Any hints, such as a `start`, are for the scheduler."""
        if self.mcs_rule and problem.ack is None:
            raise InputError(
                "backoff_db, olla and mcs_rule have no effect unless link_adaptation is 'agent'"
            )
        planned, estimate = problem, None
        if self.estimator and isinstance(problem, ObservedProblem):
            estimate = self.observe(problem)
            planned = replace(problem, rss_dbm=estimate.signal_dbm)

        if self.handover:
            cells = Cells.of(planned)
            wishes = _checked_wishes(self.handover(planned), cells)
            solution = Solution.of(planned, serve(planned, cells, *wishes, self.scheduler))
        else:
            if estimate and isinstance(self.scheduler, Search):
                named_hints["interference_dbm"] = estimate.interference_dbm
            solution = self.scheduler.solve(planned, *hints, **named_hints)

        if estimate:
            links = Schedule(solution.schedule.ue, solution.schedule.beam)
            sinr_db = None if problem.ack is None else estimate.link_sinr_db(problem, links)
            solution = Solution.of(
                problem,
                links,
                iterations=solution.iterations,
                sinr_db=sinr_db,
                estimate_dbm=estimate.signal_dbm,
            )
        if self.mcs_rule is None:
            return solution
        more = {"estimate": estimate} if self._shows_estimate else {}
        mcs = self.mcs_rule(problem, solution.schedule, solution.sinr_db, **more)
        return solution.with_mcs(problem, mcs)


def _checked_estimate(answer: Any, problem: Problem) -> Estimate:
    parts = []
    for part in answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, answer):
        rss_dbm = check_real_array("an estimate", untensored(part))
        if rss_dbm.shape != problem.rss_dbm.shape:
            raise InputError(
                f"an estimate is dBm of shape [AP, UE, beam] = {problem.rss_dbm.shape}, or a pair "
                f"of those for signal and interference; got shape {rss_dbm.shape}"
            )
        check_rss_dbm(rss_dbm, "your estimate")
        parts.append(rss_dbm)
    return Estimate(*parts)


def _checked_wishes(answer: Any, cells: Cells) -> Wishes:
    if not isinstance(answer, Wishes):
        answer = Wishes(answer, cells.demand)
    ap, (num_aps, num_ues) = np.asarray(untensored(answer.ap)), cells.is_open.shape
    if ap.shape != (num_ues,) or ap.dtype.kind not in "iu":
        raise InputError(
            f"a handover rule gives each UE's AP, as integers of shape {(num_ues,)}; got "
            f"{ap.dtype} of shape {ap.shape}"
        )
    check_all("ap", ap, (ap >= STAY) & (ap < num_aps), f"there are {num_aps} APs, and -1 stays")
    return Wishes(ap, np.asarray(answer.urgency))
