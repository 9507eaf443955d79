"""The agents of a comparison, by name."""

import os
from collections.abc import Collection, Mapping, Sequence

from mmw_agents.parallel.frozen import FrozenAgent, Wrappers
from mmw_agents.registry import Agent, Blueprint
from mmw_agents.registry.spec import split_specs
from mmw_agents.solvers.common.faults import name_of
from mmw_gym import InputError
from mmw_gym.support.checks import check_choice

Agents = Sequence[Agent] | Mapping[str, Agent]
"""Whatever `make_solver` takes; a mapping also gives each its name in tables and plots."""


def name_agents(agents: Agents) -> dict[str, Agent]:
    """Agents by the names that tables give them."""
    if isinstance(agents, str):
        agents = split_specs(agents)
    elif not isinstance(agents, Collection):
        raise InputError(f"give the agents as a list, as in [{_name(agents)}]")
    named = dict(agents) if isinstance(agents, Mapping) else {_name(a): a for a in agents}
    if not named:
        raise InputError("give at least one agent")
    if len(named) < len(agents):
        raise InputError(f"two agents share a name; there are only: {', '.join(named)}")
    return named


def freeze(named: dict[str, Agent], wrappers: Wrappers = ()) -> dict[str, FrozenAgent]:
    """The agents as they are now. Those that are policies stand behind the `wrappers`."""
    return {name: FrozenAgent(name, Blueprint.of(each), wrappers) for name, each in named.items()}


def choose_baseline(baseline: str | None, named: dict[str, Agent], usual: str | None = None) -> str:
    """The name of the agent so labelled or spelt. Default: `usual` if listed, else the first."""
    names = {agent: name for name, agent in named.items() if isinstance(agent, str)}
    names |= {name: name for name in named}
    if baseline is None:
        return next((names[text] for text in names if text.lower() == usual), next(iter(named)))
    return names.get(baseline) or names[check_choice("baseline", baseline, names)]


def _name(agent: Agent) -> str:
    return os.fspath(agent) if isinstance(agent, str | os.PathLike) else name_of(agent)
