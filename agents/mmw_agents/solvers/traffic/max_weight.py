"""The scheduler that handover rules have by default."""

from mmw_agents.solution import Solver
from mmw_agents.solvers.optimal.search.solver import Search
from mmw_gym.support.checks import check_int

KICKS = 10
"""Few UEs wait at once, so more effort gains nothing."""


def max_weight(kicks: int = KICKS) -> Solver:
    """`search`, whose objective is max-weight under queue weights."""
    return Search(iterations=check_int("kicks", kicks, 0))
