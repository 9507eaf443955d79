"""Small jobs that let workers compile different solvers at the same time."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from mmw_agents.registry import make_solver
from mmw_agents.spec import AgentSpec
from mmw_gym import Problem

_COMPILED = ("solvers.paper.", "solvers.optimal.", "solvers.baselines.")


def warm_ups_for(agents: Iterable[object]) -> list[Callable[[], None]]:
    """One for each classical built-in, last first, since the first task starts at the other end."""
    rows = [AgentSpec.parse(agent).builtin for agent in agents if isinstance(agent, str)]
    names = [row.name for row in rows if row and row.factory.startswith(_COMPILED)]
    return [partial(_solve_a_trifle, name) for name in dict.fromkeys(reversed(names))]


def _solve_a_trifle(name: str) -> None:
    make_solver(name).solve(Problem(np.random.default_rng(0).uniform(-70, -50, (2, 3, 2))))
