"""Any agents on the rows of a dataset, against its labels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, name_agents
from mmw_agents.evaluation.pipeline.decisions import Stored, Tally, decide_each, solver_for_run
from mmw_agents.evaluation.report.statistics import mean, paired, shares, warn_of_no_share
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.evaluation.trained_rows import warn_of_trained_rows
from mmw_agents.parallel.pool import Progress, run_all
from mmw_agents.registry import Agent
from mmw_datasets.dataset import Dataset
from mmw_gym import InputError


class Scores(NamedTuple):
    """The result of `score`.

    Attributes:
        rows: Per agent: `share` of the labels' value and `share_of_bound`, as means over episodes;
            `share_diff` from the `baseline`; half of each 95 % interval as `<name>_ci95`; the
            median `decision_s`; and with measured RSS `top1_accuracy` and `lost_db`.
        runs: Per agent and `episode`, its two shares.
    """

    rows: list[Row]
    runs: list[Row]


def score(
    dataset: Dataset,
    agents: Agents,
    *,
    baseline: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Scores:
    """Let each agent solve each row, as of `load(path).split().test`. No env is attached.

    An agent is shown the readings if the rows have any, and is scored on the true channel.
    `baseline` is the agent that differences are paired with, by default the first.
    """
    if not isinstance(dataset, Dataset) or not dataset:
        raise InputError("score takes a dataset that has rows, such as load(path).split().test")
    named = name_agents(agents)
    baseline = choose_baseline(baseline, named)
    warn_of_trained_rows(named, dataset)
    labels = dataset.read(columns=["episode", "value_bps", "upper_bound_bps"])
    warn_of_no_share(labels["value_bps"], dataset[0].problem.radio)
    order = labels["episode"].argsort(kind="stable")
    episodes, starts = np.unique(labels["episode"][order], return_index=True)
    tasks = [partial(_solve, agent, dataset, seed) for agent in named.values()]
    tallies = dict(zip(named, run_all(tasks, workers, progress), strict=True))

    def by_episode(tally: Tally, best: str) -> list[float]:
        each = shares(tally.values_bps, labels[best])[order]
        return [mean(episode) for episode in np.split(each, starts[1:])]

    best = {"share": "value_bps", "share_of_bound": "upper_bound_bps"}
    values = {a: {key: by_episode(tallies[a], best[key]) for key in best} for a in named}
    result = Scores([], [])
    for agent, mine in values.items():
        row: Row = {"agent": agent, **{key: mean(each) for key, each in mine.items()}}
        row["decision_s"] = tallies[agent].decision_s
        row |= tallies[agent].beams if "rss_age" in dataset.manifest.columns else {}
        row |= {"runs": len(episodes), "baseline": baseline}
        result.rows.append(row | paired(mine, values[baseline]))
        for index, episode in enumerate(episodes.tolist()):
            own = {key: each[index] for key, each in mine.items()}
            result.runs.append({"agent": agent, "episode": episode, **own})
    return result


def _solve(agent: Agent, dataset: Dataset, seed: int) -> Tally:
    rows = (Stored.of_row(record, dataset.radio) for record in dataset)
    return decide_each(solver_for_run(agent, seed), rows)
