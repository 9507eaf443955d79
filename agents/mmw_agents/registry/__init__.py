"""From a name, a file or an object to a solver."""

from mmw_agents.registry.factories import Agent, attach, is_model, make_actor, make_solver

__all__ = ["Agent", "attach", "is_model", "make_actor", "make_solver"]
