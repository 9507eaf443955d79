"""What the comparisons share: agents' names, all statistics, and rows as CSV."""

import csv
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.metrics import METRICS
from mmw_agents.registry import Agent, make_solver
from mmw_agents.spec import split_specs
from mmw_agents.user_solvers import name_of
from mmw_gym import InputError, Radio
from mmw_gym.io.atomic import PathLike, atomic_write, check_suffix, check_writable, csv_text
from mmw_gym.support.checks import check_choice

Agents = Sequence[Agent] | Mapping[str, Agent]
"""Whatever `make_solver` takes; a mapping also gives each its name in tables and plots."""
Cell = str | float | None
Row = dict[str, Cell]
"""One line of a table of results, by the names of its columns."""

_RESAMPLES = 400


class Run(NamedTuple):
    """One episode: its metrics by name, and the throughput `[UE]`."""

    metrics: dict[str, float]
    throughput_bps: Any


def name_agents(agents: Agents) -> dict[str, Agent]:
    """Agents by name. Each is built once, so that a mistake shows before the long work."""
    if isinstance(agents, str):
        agents = split_specs(agents)
    elif not isinstance(agents, Collection):
        raise InputError(f"give the agents as a list, as in [{_name(agents)}]")
    named = dict(agents) if isinstance(agents, Mapping) else {_name(a): a for a in agents}
    if not named:
        raise InputError("give at least one agent")
    if len(named) < len(agents):
        raise InputError(f"two agents share a name; there are only: {', '.join(named)}")
    for agent in named.values():
        make_solver(agent)
    return named


def choose_baseline(baseline: str | None, named: dict[str, Agent], usual: str | None = None) -> str:
    """The name of the agent so labelled or spelt. Default: `usual` if listed, else the first."""
    names = {agent: name for name, agent in named.items() if isinstance(agent, str)}
    names |= {name: name for name in named}
    if baseline is None:
        return next((names[text] for text in names if text.lower() == usual), next(iter(named)))
    return names.get(baseline) or names[check_choice("baseline", baseline, names)]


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
    return _student(len(_known(values))) * standard_error(values)


def paired(mine: Mapping[str, ArrayLike], baseline: Mapping[str, ArrayLike]) -> Row:
    """`<metric>_ci95`, `_diff` and `_diff_ci95`, from `[episode]` on the same channels."""
    row: Row = {}
    for metric, values in mine.items():
        difference = np.subtract(values, baseline[metric])
        row[f"{metric}_ci95"], row[f"{metric}_diff"] = half_interval(values), mean(difference)
        row[f"{metric}_diff_ci95"] = half_interval(difference)
    return row


def ratio(mine: np.ndarray, baseline: np.ndarray) -> tuple[float, float]:
    """The ratio of the means of paired `[episode]`, and half its interval to first order."""
    value = float(mine.mean() / baseline.mean())
    return value, half_interval((mine - value * baseline) / baseline.mean())


def fifth_percentile(name: str, mine: np.ndarray, baseline: np.ndarray) -> Row:
    """That of all values `[run, UE]`, with the columns of `paired`.

    UEs of one run depend on each other, so the standard error comes from resampling whole runs.
    """
    runs = len(mine)
    picks = np.random.default_rng(0).integers(runs, size=(1 + _RESAMPLES, runs))
    picks[0] = range(runs)
    blocks = np.array_split(picks, min(1 + mine.size // 10_000, len(picks)))  # to bound memory
    own, other = (
        np.concatenate([np.percentile(each[block], 5, axis=(1, 2)) for block in blocks])
        for each in (mine, baseline)
    )
    row: Row = {}
    for key, (value, *resampled) in ((name, own), (f"{name}_diff", own - other)):
        error = spread(resampled) * (runs / max(runs - 1, 1)) ** 0.5
        row[key], row[f"{key}_ci95"] = float(value), _student(runs) * error
    return row


def tabulate(
    runs: Mapping[str, Sequence[Run]], seeds: Sequence[int], baseline: str
) -> tuple[list[Row], list[Row], list[Row]]:
    """From each agent's runs on the same seeds: a row for each agent, each run, and each UE."""
    values = {
        agent: {metric: [run.metrics[metric] for run in mine] for metric in mine[0].metrics}
        for agent, mine in runs.items()
    }
    ues_bps = {name: np.array([run.throughput_bps for run in runs[name]]) for name in runs}
    rows, per_run, per_ue = list[Row](), list[Row](), list[Row]()
    for agent, mine in runs.items():
        row: Row = {"agent": agent}
        for metric, each in values[agent].items():
            row[metric], row[f"{metric}_std"] = mean(each), spread(each)
        row["runs"], row["baseline"] = len(seeds), baseline
        row |= paired(values[agent], values[baseline])
        rows.append(row | fifth_percentile("throughput_p5_bps", ues_bps[agent], ues_bps[baseline]))
        for seed, run, rates_bps in zip(seeds, mine, ues_bps[agent].tolist(), strict=True):
            place: Row = {"agent": agent, "seed": seed}
            per_run.append(place | run.metrics)
            per_ue += [place | {"ue": ue, "throughput_bps": v} for ue, v in enumerate(rates_bps)]
    return rows, per_run, per_ue


def keys_of(rows: Sequence[Row]) -> list[str]:
    """The columns that tell one agent's rows apart: a suite's set, or what a sweep varies."""
    if not isinstance(rows, Sequence) or not rows:
        raise InputError("give the rows of a result, as in result.rows, and at least one")
    names = list(rows[0])
    return names[: names.index("agent")] or [name for name in names if name == "set"]


def check_metric(name: str, rows: Sequence[Row]) -> str:
    """One that any row has: only some points of a sweep may have queues or readings."""
    return check_choice("metric", name, [m for m in METRICS if any(m in row for row in rows)])


def show(cell: Cell) -> str:
    """Text as it is, and a number in a short exact form, such as 0.5 or 200 M."""
    if isinstance(cell, int | float) and float(f"{cell:g}") == cell:
        for unit, prefix in ((1e9, " G"), (1e6, " M")):
            if cell >= unit:
                return f"{cell / unit:g}{prefix}"
        return f"{cell:g}"
    return str(cell)


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """The numbers `[row]` under one name; NaN where a row lacks it."""
    return np.array([row.get(name) for row in rows], float)


def by_agent(rows: Sequence[Row]) -> dict[str, list[Row]]:
    agents = dict.fromkeys(row["agent"] for row in rows)
    return {str(agent): [row for row in rows if row["agent"] == agent] for agent in agents}


def check_csv_path(path: PathLike, overwrite: bool = False) -> None:
    """Refuse a path that is taken or promises other content. Call it before long work."""
    check_suffix(check_writable(path, overwrite), "CSV", (".csv", ".txt"))


def write_csv(rows: Sequence[Row], path: PathLike, overwrite: bool = False) -> None:
    """One line per row. A value that is missing or NaN leaves its cell empty."""
    check_csv_path(path, overwrite)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        atomic_write(path, overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writerow({name: csv_text(name) for name in columns})
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _student(count: int) -> float:
    """Standard errors in half a 95 % interval from `count` values."""
    from scipy.special import stdtrit  # late, since it is slow to import

    return float(stdtrit(count - 1, 0.975))


def _known(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    return array[~np.isnan(array)]


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and np.isnan(value) else value


def _name(agent: Agent) -> str:
    return os.fspath(agent) if isinstance(agent, str | os.PathLike) else name_of(agent)
