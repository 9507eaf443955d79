"""What the comparisons share: agents' names, statistics, and rows as CSV."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mmw_agents.registry import Agent, make_solver
from mmw_agents.user_solvers import name_of
from mmw_gym.io.atomic import PathLike, atomic_write, csv_text
from mmw_gym.support.errors import InputError

Agents = Sequence[Agent] | Mapping[str, Agent]
"""Whatever `make_solver` takes; a mapping also gives each its name in tables and plots."""
Row = dict[str, Any]


def name_agents(agents: Agents) -> dict[str, Agent]:
    """Agents by name. Each is built once, so that a mistake shows before the long work."""
    if isinstance(agents, str):
        agents = [agents]
    named = dict(agents) if isinstance(agents, Mapping) else {_name(a): a for a in agents}
    if not named:
        raise InputError("give at least one agent")
    if len(named) < len(agents):
        raise InputError(f"two agents share a name; there are only: {', '.join(named)}")
    for agent in named.values():
        make_solver(agent)
    return named


def shares(values_bps: np.ndarray, best_bps: np.ndarray) -> np.ndarray:
    """Value over best, element by element. Where nothing can be earned, every answer is optimal."""
    return np.divide(values_bps, best_bps, out=np.ones(values_bps.shape), where=best_bps > 0)


def spread(values: Iterable[float]) -> float:
    """The sample standard deviation; NaN for a single value."""
    array = np.array(list(values))
    return float(array.std(ddof=1)) if len(array) > 1 else np.nan


def standard_error(values: np.ndarray) -> float:
    """Of the mean of `values`; NaN for a single value."""
    return spread(values) / len(values) ** 0.5


def write_csv(rows: Sequence[Row], path: PathLike, overwrite: bool = False) -> None:
    """One line per row. A value that is missing or NaN leaves its cell empty."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        atomic_write(path, overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and np.isnan(value) else value


def _name(agent: Agent) -> str:
    if isinstance(agent, str | os.PathLike):
        return os.fspath(agent)
    return name_of(agent)
