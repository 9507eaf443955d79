"""From a name, a file or an object to a solver."""

from mmw_agents.registry.factories import Agent, Blueprint, attach, make_solver

__all__ = ["Agent", "Blueprint", "attach", "make_solver"]
