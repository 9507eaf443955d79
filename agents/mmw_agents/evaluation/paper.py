"""Runs the paper's experiments, in parallel and resumably."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mmw_gym
from mmw_agents.catalog import CATALOG
from mmw_agents.evaluation.episodes import jain_index, run_episode
from mmw_agents.evaluation.paper_figures import PAPER_FIGURES, PaperFigure
from mmw_agents.evaluation.scores import Row, spread
from mmw_agents.workers import Progress, run_all
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_choice, check_int
from mmw_gym.support.errors import InputError

# (runs, slots). The quick preset is shorter still where the slow oracles run.
PRESETS = {
    "quick": dict.fromkeys(PAPER_FIGURES, (4, 100)) | {"oracles": (4, 25), "scenarios": (4, 25)},
    "full": dict.fromkeys(PAPER_FIGURES, (20, 2000)),
}


def reproduce(
    figures: Sequence[str] | None = None,
    preset: str = "quick",
    *,
    runs: int | None = None,
    slots: int | None = None,
    weights: str = "proportional_fair",
    strict: bool = False,
    cache: PathLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> dict[str, list[Row]]:
    """The rows of each figure (default: all six): one per group of bars and agent.

    Args:
        runs, slots: Override the preset's length. Run `i` has env seed `i`.
        weights: The weight rule, which the paper does not give.
        strict: Use the baselines' stricter variants.
        cache: A folder that keeps each finished episode, so that the same call resumes.

    Returns:
        Rows with `throughput_gbps` per UE and `jain_index`, each a mean over runs with its `_std`;
        `pooled_jain_index`, the paper's definition, which averages each UE over the runs first;
        the `ratio` of throughput to the figure's anchor; and the `paper` value and `paper_ratio`.
    """
    lengths = PRESETS[check_choice("preset", preset, PRESETS)]
    tasks: dict[str, Callable[[], list[float]]] = {}
    plans: dict[str, dict[tuple[str, str], list[str]]] = {}
    run_slots = {}
    for name in choose_figures(figures):
        figure, plan = PAPER_FIGURES[name], plans.setdefault(name, {})
        num_runs = lengths[name][0] if runs is None else check_int("runs", runs)
        run_slots[name] = lengths[name][1] if slots is None else check_int("slots", slots)
        for group, arguments in figure.groups.items():
            world = mmw_gym.MmwSelEnv(**arguments, num_slots=run_slots[name], weights=weights)
            env = world.config.to_dict()
            for agent in figure.plotted:
                episodes = [(_spec(agent, strict), env, seed) for seed in range(num_runs)]
                plan[group, agent] = [_key(*episode) for episode in episodes]
                for key, episode in zip(plan[group, agent], episodes, strict=True):
                    path = None if cache is None else Path(cache, f"{key}.json")
                    tasks[key] = partial(_throughput_bps, *episode, path)

    results = dict(zip(tasks, run_all(list(tasks.values()), workers, progress), strict=True))
    return {
        name: _rows(
            PAPER_FIGURES[name],
            {cell: np.array([results[key] for key in keys]) for cell, keys in plan.items()},
            run_slots[name],
            strict,
        )
        for name, plan in plans.items()
    }


def choose_figures(figures: Sequence[str] | None) -> list[str]:
    """The checked names, each once; all six by default."""
    names = (check_choice("figure", name, PAPER_FIGURES) for name in figures or PAPER_FIGURES)
    return list(dict.fromkeys(names))


def _spec(agent: str, strict: bool) -> str:
    variant = CATALOG[agent].strict_variant
    return f"{agent}:variant={variant}" if strict and variant else agent


def _key(agent: str, env: dict[str, Any], seed: int) -> str:
    text = json.dumps([mmw_gym.__version__, agent, env, seed], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _throughput_bps(agent: str, env: dict[str, Any], seed: int, path: Path | None) -> list[float]:
    """Each UE's throughput in one episode, read from `path` if an earlier call finished it."""
    if path is not None and path.exists():
        try:
            return json.loads(path.read_bytes())["throughput_bps"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged; delete it to run that episode again") from error
    throughput_bps = run_episode(agent, env, seed).throughput_bps.tolist()
    if path is not None:
        record = {"agent": agent, "env": env, "seed": seed, "throughput_bps": throughput_bps}
        with atomic_write(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(record), encoding="utf-8")
    return throughput_bps


def _rows(
    figure: PaperFigure, cells: dict[tuple[str, str], np.ndarray], slots: int, strict: bool
) -> list[Row]:
    """`cells` has throughput `[run, UE]` in bit/s by group and agent."""
    rows: list[Row] = []
    for (group, agent), throughput_bps in cells.items():
        index = list(figure.groups).index(group)
        per_run_gbps = throughput_bps.mean(axis=1) / 1e9
        per_run_jain = [jain_index(run) for run in throughput_bps]
        paper = figure.plotted[agent][index]
        is_throughput = figure.metric == "throughput_gbps"
        rows.append(
            {
                "group": group,
                "agent": _spec(agent, strict),
                "runs": len(throughput_bps),
                "slots": slots,
                "throughput_gbps": float(per_run_gbps.mean()),
                "throughput_gbps_std": spread(per_run_gbps),
                "jain_index": float(np.mean(per_run_jain)),
                "jain_index_std": spread(per_run_jain),
                "pooled_jain_index": jain_index(throughput_bps.mean(axis=0)),
                "ratio": float(throughput_bps.mean() / cells[group, figure.anchor].mean()),
                "paper": paper,
                "paper_ratio": paper / figure.plotted[figure.anchor][index]
                if is_throughput
                else None,
            }
        )
    return rows
