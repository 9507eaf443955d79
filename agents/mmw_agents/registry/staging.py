"""The options with which any agent has one of its stages replaced."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from mmw_agents.solution import Seed, Solver, is_ours
from mmw_agents.solvers.mcs_rules import make_mcs_rule
from mmw_agents.solvers.stages import Stage, Staged
from mmw_gym import InputError

METHODS = {"estimator": "estimate", "handover": "choose_aps", "mcs_rule": "choose"}
"""By stage, the method of an object that fills it."""
MCS_OPTIONS = set(inspect.signature(make_mcs_rule).parameters)
STAGE_OPTIONS = {"scheduler", *METHODS, *MCS_OPTIONS}

Maker = Callable[[Seed], Any]


def stage_of(role: str, part: Any) -> Stage:
    """From a function or an object of the user's, or from an agent that has such a stage."""
    if isinstance(staged := _unchecked(part), Staged) and role in staged.stages:
        return staged.stages[role]
    if not isinstance(part, Solver) and (hasattr(part, METHODS[role]) or callable(part)):
        return Stage.of(part, METHODS[role])
    raise InputError(
        f"{role} is a function, a class or an object with {METHODS[role]}(problem, ...), or an "
        f"agent that has such a stage; got {type(_unchecked(part)).__name__}"
    )


def scheduler_of(solver: Solver) -> Solver:
    """That stage of an agent, which may be all of it."""
    return staged.scheduler if isinstance(staged := _unchecked(solver), Staged) else solver


def fresh(part: Any, seed: Seed) -> Any:
    """So that no two solvers share a stage's memory."""
    return copy.deepcopy(part)


def built_in_rule(options: dict[str, Any]) -> Maker:
    return partial(fresh, make_mcs_rule(**options))


def assemble(base: Callable[[Seed], Solver], makers: dict[str, Maker], seed: Seed) -> Staged:
    """The agent that `base` makes, with the stages of `makers` in place of its own."""
    solver = base(seed)
    stages = staged.stages if isinstance(staged := _unchecked(solver), Staged) else {}
    if "scheduler" in makers and not stages:
        raise InputError("this agent is all scheduler, so scheduler= would leave nothing of it")
    for role, make in makers.items():
        part = make(seed)
        stages[role] = scheduler_of(part) if role == "scheduler" else stage_of(role, part)
    return Staged(stages.pop("scheduler", solver), **stages)


def _unchecked(solver: Any) -> Any:
    """One of our staged agents without the checks that it got for being given as an object."""
    inner = getattr(solver, "solver", None)
    return inner if is_ours(inner) else solver
