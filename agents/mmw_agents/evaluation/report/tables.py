"""Rows of results: reading them, and writing them as CSV."""

import csv
import math
from collections.abc import Sequence

import numpy as np

from mmw_agents.evaluation.report.metrics import METRICS
from mmw_gym import InputError, __version__
from mmw_gym.io.atomic import PathLike, atomic_write, check_suffix, check_writable, csv_text
from mmw_gym.support.checks import check_choice

Cell = str | float | None
Row = dict[str, Cell]
"""One line of a table of results, by the names of its columns."""
_MAX_EXTRA_DECIMALS = 6
_NEGLIGIBLE = 1e-4
"""An interval below this share of its mean may show as 0."""


def keys_of(rows: Sequence[Row]) -> list[str]:
    """The columns that tell one agent's rows apart: a suite's set, or what a sweep varies."""
    if not isinstance(rows, Sequence) or not rows:
        raise InputError("give the rows of a result, as in result.rows, and at least one")
    names = list(rows[0])
    return names[: names.index("agent")] or [name for name in names if name == "set"]


def source_of(rows: Sequence[Row]) -> str:
    """What to cite for these results, as in "mmw-drive-v1, mmw-gym 0.2.0"."""
    suites = dict.fromkeys(str(row["suite"]) for row in rows if "suite" in row)
    versions = dict.fromkeys(f"mmw-gym {row.get('version', __version__)}" for row in rows)
    return ", ".join([*suites, *versions])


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


def format_metric(
    rows: Sequence[Row], name: str, plus_minus: str | None, paired: bool = False, sign: str = ""
) -> list[str]:
    """Each row's mean or paired difference in the metric's unit, or "" where it has none.

    `plus_minus` joins it to half its interval, and None leaves that out. There are enough decimals
    for two digits of the largest mean and one of each mean's interval.
    """
    metric = METRICS[name]

    def scaled(key: str) -> list[np.ndarray]:
        return [metric.scale * column(rows, key + end) for end in ("", "_ci95")]

    means, halves = scaled(name)
    telling = halves[halves > _NEGLIGIBLE * abs(means)] if plus_minus else halves[:0]
    sizes = [np.fmax.reduce(abs(means)) / 10, *telling]
    needed = [math.ceil(-math.log10(size)) for size in sizes if 0 < size < math.inf]
    decimals = min(max([metric.decimals, *needed]), metric.decimals + _MAX_EXTRA_DECIMALS)
    cells = []
    for value, half in zip(*scaled(f"{name}_diff" if paired else name), strict=True):
        interval = f"{plus_minus}{half:.{decimals}f}" if plus_minus and not np.isnan(half) else ""
        cells.append("" if np.isnan(value) else f"{value:{sign}.{decimals}f}{interval}")
    return cells


def by_agent(rows: Sequence[Row]) -> dict[str, list[Row]]:
    agents = dict.fromkeys(row["agent"] for row in rows)
    return {str(agent): [row for row in rows if row["agent"] == agent] for agent in agents}


def check_csv_path(path: PathLike, overwrite: bool = False) -> None:
    """Refuse a path that is taken or promises other content. Call it before long work."""
    check_suffix(check_writable(path, overwrite), "CSV", (".csv", ".txt"))


def write_csv(rows: Sequence[Row], path: PathLike, overwrite: bool = False) -> None:
    """One line per row, with the version. A value that is missing or NaN leaves its cell empty."""
    check_csv_path(path, overwrite)
    rows = [row if "version" in row else row | {"version": __version__} for row in rows]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        atomic_write(path, overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writerow({name: csv_text(name) for name in columns})
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and np.isnan(value) else value
