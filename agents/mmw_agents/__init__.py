"""Solvers, baselines, learned selectors and their evaluation."""

from mmw_agents.policy import make_policy, repair
from mmw_agents.registry import make_solver
from mmw_agents.registry.catalog import SOLVER_NAMES
from mmw_agents.solution import Solution, Solver

__all__ = ["SOLVER_NAMES", "Solution", "Solver", "make_policy", "make_solver", "repair"]
