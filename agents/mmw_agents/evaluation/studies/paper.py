"""The paper's experiments, as sweeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.episodes import jain_index
from mmw_agents.evaluation.pipeline.runner import Runner
from mmw_agents.evaluation.report.statistics import ratio
from mmw_agents.evaluation.report.tables import Row, column
from mmw_agents.evaluation.studies.paper_figures import PAPER_FIGURES, PaperFigure
from mmw_agents.evaluation.studies.sweep import Plan, Sweep
from mmw_agents.parallel.pool import Cluster, Log, Progress
from mmw_agents.registry.catalog import CATALOG
from mmw_gym.core.rate_models import SHANNON, RateChoice
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_choice, check_int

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
    rate_model: RateChoice = SHANNON,
    strict: bool = False,
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> dict[str, list[Row]]:
    """The rows of each figure (default: all six): one per group and agent.

    Args:
        runs, slots: Override the preset's length. Run `i` has env seed `i`.
        weights: The weight rule, which the paper does not give.
        rate_model: The env's. The paper's own figures are for Shannon's rate.
        strict: Use the baselines' stricter variants.
        cache, workers, client, progress, log: As for `sweep`.

    Returns:
        Rows with `throughput_gbps` per UE and `jain_index`, each a mean over runs with its `_std`;
        `pooled_jain_index`, the paper's definition, which averages each UE over the runs first;
        the `ratio` of throughput to the figure's anchor; and the `paper` value and `paper_ratio`.
        Half of the 95 % interval of the two means and of the ratio stands as `<name>_ci95`.
    """
    lengths = PRESETS[check_choice("preset", preset, PRESETS)]
    plans, run_slots = {}, {}
    for name in choose_figures(figures):
        figure, (usual_runs, usual_slots) = PAPER_FIGURES[name], lengths[name]
        run_slots[name] = usual_slots if slots is None else check_int("slots", slots)
        agents = [_spec(agent, strict) for agent in figure.plotted]
        env = {"num_slots": run_slots[name], "weights": weights, "rate_model": rate_model}
        plans[name] = Plan(
            agents, {"group": figure.groups}, env, usual_runs if runs is None else runs
        )
    jobs = [job for plan in plans.values() for job in plan.jobs]
    done = Runner(workers, client, cache, progress, log).run(jobs)
    return {
        name: _rows(PAPER_FIGURES[name], plan.summarise(done), run_slots[name])
        for name, plan in plans.items()
    }


def choose_figures(figures: Sequence[str] | None) -> list[str]:
    """The checked names, each once; all six by default."""
    names = (check_choice("figure", name, PAPER_FIGURES) for name in figures or PAPER_FIGURES)
    return list(dict.fromkeys(names))


def _spec(agent: str, strict: bool) -> str:
    variant = CATALOG[agent].strict_variant
    return f"{agent}:variant={variant}" if strict and variant else agent


def _rows(figure: PaperFigure, result: Sweep, slots: int) -> list[Row]:
    def throughput_bps(group: str, agent: str) -> np.ndarray:
        mine = [ue for ue in result.ues if (ue["group"], ue["agent"]) == (group, agent)]
        return column(mine, "throughput_bps").reshape(len(result.settings["seeds"]), -1)

    rows: list[Row] = []
    swept: list[Any] = result.rows
    for row in swept:
        group, agent = row["group"], row["agent"]
        index, mine_bps = list(figure.groups).index(group), throughput_bps(group, agent)
        paper = figure.plotted[agent.partition(":")[0]][index]
        paper_ratio = paper / figure.plotted[figure.anchor][index]
        over_anchor, half = ratio(mine_bps.mean(1), throughput_bps(group, figure.anchor).mean(1))
        rows.append(
            {
                **{name: row[name] for name in ("group", "agent", "runs")},
                "slots": slots,
                "throughput_gbps": row["throughput_bps"] / 1e9,
                "throughput_gbps_std": row["throughput_bps_std"] / 1e9,
                **{name: row[name] for name in ("jain_index", "jain_index_std")},
                "pooled_jain_index": jain_index(mine_bps.mean(axis=0)),
                "ratio": over_anchor,
                "paper": paper,
                "paper_ratio": paper_ratio if figure.metric == "throughput_gbps" else None,
                "throughput_gbps_ci95": row["throughput_bps_ci95"] / 1e9,
                "jain_index_ci95": row["jain_index_ci95"],
                "ratio_ci95": half,
                "version": row["version"],
            }
        )
    return rows
