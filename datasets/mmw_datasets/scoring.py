"""Any agents on the rows of a dataset, against its labels."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import Rows, Tally
from mmw_agents.evaluation.pipeline.decisions import (
    Instance,
    beam_metrics,
    mcs_metrics,
    median_time_s,
)
from mmw_agents.evaluation.pipeline.runner import Job, Runner
from mmw_agents.evaluation.report.statistics import mean, paired, shares, warn_of_no_share
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.evaluation.trained_rows import warn_of_trained_rows
from mmw_agents.parallel.frozen import Wrappers
from mmw_agents.parallel.pool import Cluster, Log, Progress
from mmw_agents.parallel.snapshot import Contents
from mmw_datasets.dataset import Dataset, Record
from mmw_gym import InputError, __version__
from mmw_gym.io.atomic import PathLike


class Scores(NamedTuple):
    """The result of `score`.

    Attributes:
        rows: Per agent: `share` of the labels' value and `share_of_bound`, as means over episodes;
            `share_diff` from the `baseline`; half of each 95 % interval as `<name>_ci95`; the
            median `decision_s`; with measured RSS the beam scores of an `Episode`; and where the
            labels name an MCS, the `failed_share` of the links.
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
    wrappers: Wrappers = (),
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> Scores:
    """Let each agent solve each row, as of `load(path).split().test`. No env is attached.

    An agent is shown the readings if the rows have any, and is scored on the true channel.
    `baseline` is the agent that differences are paired with, by default the first. The keywords
    from `wrappers` on are those of `compare`. For a cluster, the rows must fit in memory.
    """
    if not isinstance(dataset, Dataset) or not dataset:
        raise InputError("score takes a dataset that has rows, such as load(path).split().test")
    named = name_agents(agents)
    baseline = choose_baseline(baseline, named)
    warn_of_trained_rows(named, dataset)
    labels = dataset.read(columns=["episode", "step", "value_bps", "upper_bound_bps"])
    warn_of_no_share(labels["value_bps"], dataset[0].problem.radio)
    order = labels["episode"].argsort(kind="stable")
    episodes, starts = np.unique(labels["episode"][order], return_index=True)
    shards = [shard.sha256 for shard in dataset.manifest.shards]
    key = Contents((shards, dataset.radio, labels)).digest
    rows = Rows(partial(_instances, dataset if client is None else list(dataset)), key)
    jobs = {name: Job(agent, rows, seed) for name, agent in freeze(named, wrappers).items()}
    done = Runner(workers, client, cache, progress, log).run(list(jobs.values()))
    tallies = {name: done[job] for name, job in jobs.items()}

    def by_episode(tally: Tally, best: str) -> list[float]:
        each = shares(tally.values_bps, labels[best])[order]
        return [mean(episode) for episode in np.split(each, starts[1:])]

    best = {"share": "value_bps", "share_of_bound": "upper_bound_bps"}
    values = {a: {key: by_episode(tallies[a], best[key]) for key in best} for a in named}
    result = Scores([], [])
    for agent, mine in values.items():
        row: Row = {"agent": agent, **{key: mean(each) for key, each in mine.items()}}
        row["decision_s"] = median_time_s(tallies[agent].decisions)
        row |= (
            beam_metrics(tallies[agent].decisions) if "rss_age" in dataset.manifest.columns else {}
        )
        row |= mcs_metrics(tallies[agent].decisions) if "mcs" in dataset.manifest.columns else {}
        row |= {"runs": len(episodes), "baseline": baseline}
        result.rows.append(row | paired(mine, values[baseline]) | {"version": __version__})
        for index, episode in enumerate(episodes.tolist()):
            own = {key: each[index] for key, each in mine.items()}
            result.runs.append({"agent": agent, "episode": episode, **own})
    return result


def _instances(records: Iterable[Record]) -> Iterator[tuple[int, Instance]]:
    return (
        (int(each.episode), Instance.of_row(each, each.radio, each.codebook)) for each in records
    )
