"""From what a sweep varies to its points, each checked before any work starts."""

import json
import os
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.cases import EnvArguments, make_env
from mmw_agents.evaluation.report.metrics import METRICS
from mmw_agents.evaluation.report.tables import Cell, Row
from mmw_agents.registry import Agent, Blueprint
from mmw_agents.registry.spec import AgentSpec
from mmw_agents.solution import Solver
from mmw_gym import InputError
from mmw_gym.env.config import ARGUMENTS, SettledConfig
from mmw_gym.env.tasks import resolve
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import UnknownArgumentError

Vary = Mapping[str, Iterable[Any] | Mapping[str, Mapping[str, Any]]]
"""By name, the values to try; or, by label, settings that change together."""

MAX_POINTS = 1000
_USUAL_SLOTS = 200
_COLUMNS = ("agent", "baseline", "runs", "seed", "ue", *METRICS)
_ENV_NAMES = {name: name for name in (*ARGUMENTS, "task")} | {"env": "task"}


class Point(NamedTuple):
    """One setting: the cells that name it, its env, and the varied options of each agent."""

    cells: Row
    config: SettledConfig
    options: dict[str, dict[str, Any]]


def make_points(agents: dict[str, Agent], vary: Vary | None, env: EnvArguments) -> list[Point]:
    """Every combination, with the first name changing fastest."""
    if not isinstance(vary, Mapping | None):
        raise InputError(f'vary is a dict such as {{"num_ues": [10, 20]}}, not {vary!r}')
    if not isinstance(env, Mapping | str | None):
        make_env(env)  # which explains
    fixed = {"task": env} if isinstance(env, str) else dict(env or {})
    axes = {_spell(name): _read_axis(name, values) for name, values in (vary or {}).items()}
    if len(axes) < len(vary or {}) or len(axes) > 2:
        raise InputError(f"vary one or two different things, not {', '.join(vary or {})}")
    if (count := np.prod([len(axis) for axis in axes.values()])) > MAX_POINTS:
        raise InputError(f"{count:,} points are past the limit of {MAX_POINTS:,} for a sweep")

    points = []
    for chosen in product(*(axis.items() for axis in reversed(axes.values()))):
        cells = dict(zip(axes, (cell for cell, _ in reversed(chosen)), strict=True))
        arguments, options = dict(fixed), {name: dict[str, Any]() for name in agents}
        try:
            for name, value in (item for _, setting in chosen for item in setting.items()):
                if name not in _ENV_NAMES.values():
                    _give_option(name, value, agents, options)
                elif name in map(_spell, arguments):
                    raise InputError(f"{name} is both set and varied; leave one out")
                else:
                    arguments[name] = value
            config = make_env({"num_slots": _USUAL_SLOTS} | resolve(arguments)).config
        except InputError as error:
            place = ", ".join(f"{name}={cell}" for name, cell in cells.items())
            raise InputError(f"cannot vary {place}: {error}") if cells else error from None
        points.append(Point(cells, config, options))
    return points


def _spell(name: str) -> str:
    """An env argument as Python spells it. Any other name stays as it is."""
    return _ENV_NAMES.get(str(name).lower().replace("-", "_"), name)


def _read_axis(name: str, values: Any) -> dict[Cell, dict[str, Any]]:
    """By the cell that names it, what each step of the axis sets."""
    if name in _COLUMNS:
        raise InputError(
            f"{name} is a column of the results, and each run has its own seed already; to vary "
            f"an agent's option of that name, write agent:{name}"
        )
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"give the values of {name} as a list, not {values!r}")
    if isinstance(values, Mapping):
        if not all(isinstance(setting, Mapping) for setting in values.values()):
            raise InputError(f'each label of {name} needs its settings, such as {{"num_aps": 4}}')
        steps = [(label, {_spell(k): v for k, v in each.items()}) for label, each in values.items()]
    else:
        plain = [value.tolist() if hasattr(value, "tolist") else value for value in values]
        steps = [(value, {_spell(name): value}) for value in plain]
    axis = {_cell(name, value): setting for value, setting in steps}
    if not steps or len(axis) < len(steps):
        raise InputError(f"{name} needs at least one value, and each value only once")
    return axis


def _cell(name: str, value: Any) -> Cell:
    if type(value) in (int, float) or isinstance(value, str | os.PathLike):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    try:
        return "none" if value is None else json.dumps(value)
    except TypeError:
        raise InputError(f'label the objects in {name}, as in {{"a": {{"{name}": ...}}}}') from None


def _give_option(
    name: str, value: Any, agents: dict[str, Agent], options: dict[str, dict[str, Any]]
) -> None:
    """To the agents that `agent:option` names, or to all that take `option` and leave it open."""
    wanted, _, option = name.rpartition(":")
    takers = []
    for label, agent in agents.items():
        spec = AgentSpec.parse(agent if isinstance(agent, str | os.PathLike) else "")
        is_named = wanted.lower() in ("", label.lower(), spec.target.lower())
        is_ready = isinstance(agent, Solver) and not isinstance(agent, type)
        if not is_named or is_ready or option in spec.options:
            continue
        if option in options[label]:
            raise InputError(f"{option} of {label} is varied twice")
        try:
            Blueprint.of(agent, **options[label] | {option: value}).builder()(0)
        except UnknownArgumentError:
            if wanted:
                raise
        else:
            takers.append(label)
            options[label][option] = value
    if wanted and not takers:
        raise InputError(f"none of {', '.join(agents)} is {wanted} with its {option} left open")
    if not takers:
        check_choice("env argument or open option of an agent", name, ARGUMENTS)
