"""What the comparisons share: agents' names, statistics, and rows as CSV."""

import csv
import os
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.registry import Agent, make_solver
from mmw_agents.spec import split_specs
from mmw_agents.user_solvers import name_of
from mmw_gym import InputError, Radio
from mmw_gym.io.atomic import PathLike, atomic_write, csv_text

Agents = Sequence[Agent] | Mapping[str, Agent]
"""Whatever `make_solver` takes; a mapping also gives each its name in tables and plots."""
Cell = str | float | None
Row = dict[str, Cell]
"""One line of a table of results, by the names of its columns."""


def name_agents(agents: Agents) -> dict[str, Agent]:
    """Agents by name. Each is built once, so that a mistake shows before the long work."""
    if isinstance(agents, str):
        agents = split_specs(agents)
    named = dict(agents) if isinstance(agents, Mapping) else {_name(a): a for a in agents}
    if not named:
        raise InputError("give at least one agent")
    if len(named) < len(agents):
        raise InputError(f"two agents share a name; there are only: {', '.join(named)}")
    for agent in named.values():
        make_solver(agent)
    return named


def shares(values_bps: np.ndarray, best_bps: np.ndarray) -> np.ndarray:
    """Value over best, element by element; NaN, for no share, where nothing can be earned."""
    return values_bps / np.where(best_bps > 0, best_bps, np.nan)


def warn_of_no_share(best_bps: np.ndarray, radio: Radio, is_fatal: bool = False) -> None:
    """Say so if any of the best values is 0."""
    if count := np.count_nonzero(best_bps == 0):
        message = (
            f"{count} of {best_bps.size} instances have no share, as their best value is 0; check "
            f"that UEs of weight above 0 reach rss_threshold_dbm={radio.rss_threshold_dbm}"
        )
        if is_fatal:
            raise InputError(message)
        warnings.warn(message, stacklevel=3)


def mean(values: ArrayLike) -> float:
    """Of those that are not NaN, as with `spread` and `standard_error`; NaN if there are none."""
    return float(known.mean()) if len(known := _known(values)) else np.nan


def spread(values: ArrayLike) -> float:
    """The sample standard deviation; NaN for a single value."""
    return float(known.std(ddof=1)) if len(known := _known(values)) > 1 else np.nan


def standard_error(values: ArrayLike) -> float:
    return spread(values) / max(len(_known(values)), 1) ** 0.5


def half_interval(values: ArrayLike) -> float:
    """Half the width of the mean's 95 % interval, by Student's t; NaN for a single value."""
    from scipy.special import stdtrit  # late, since few runs need it

    return float(stdtrit(len(_known(values)) - 1, 0.975) * standard_error(values))


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """The numbers `[row]` under one name."""
    return np.array([row[name] for row in rows], float)


def by_agent(rows: Sequence[Row]) -> dict[str, list[Row]]:
    return {str(one["agent"]): [r for r in rows if r["agent"] == one["agent"]] for one in rows}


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


def _known(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    return array[~np.isnan(array)]


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and np.isnan(value) else value


def _name(agent: Agent) -> str:
    return os.fspath(agent) if isinstance(agent, str | os.PathLike) else name_of(agent)
