"""Agents side by side at one setting: the jobs that this takes, and what their results come to.

Weights that follow past service make returns incomparable: an agent can raise its own by starving
UEs. So agents are scored twice: in closed loop by throughput and fairness, and on shared instances
by their share of the best value. Where a task needs planning, no step has a best value of its own,
and only the closed loop counts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.cases import Episodes, Tally
from mmw_agents.evaluation.pipeline.runner import Job
from mmw_agents.evaluation.report.statistics import (
    are_one_run,
    mean,
    shares,
    tabulate,
    warn_of_no_share,
)
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.parallel.frozen import FrozenAgent, FrozenEnv
from mmw_gym import EnvConfig
from mmw_gym.env.config import SettledConfig
from mmw_gym.support.checks import check_int

MAX_EPISODES = MAX_STEPS = 1_000_000
_PROOF_TOLERANCE = 1e-7


class Summary(NamedTuple):
    """The results of a `Trial`, as `Comparison` describes them."""

    num_instances: int
    proven_share: float
    rows: list[Row]
    runs: list[Row]
    ues: list[Row]


def seeds_of_runs(seed: int, runs: int, episodes_per_run: int) -> list[int]:
    first = check_int("seed", seed, low=0)
    return list(range(first, first + check_int("runs", runs, 1, MAX_EPISODES // episodes_per_run)))


class Trial:
    """Each agent on the episode of each seed and, given a `reference`, on its shared instances."""

    def __init__(
        self,
        agents: Mapping[str, FrozenAgent],
        config: SettledConfig,
        seeds: Sequence[int],
        reference: FrozenAgent | None,
        instances_per_run: int,
    ) -> None:
        check_int("the steps of an episode (see num_slots)", config.num_steps, 1, MAX_STEPS)
        self.env, self._radio, self._seeds = FrozenEnv(config), config.radio, seeds
        steps, is_driven = _shared_steps(config, instances_per_run), _depends_on_actions(config)
        # On readings no agent has a proof to give, so its own episode stands in for the shared one.
        is_reused = config.is_measured and not is_driven
        whole = [Episodes(self.env, [seed], steps * is_reused, is_whole=True) for seed in seeds]
        shared = [Episodes(self.env, [seed], steps, is_driven=is_driven) for seed in seeds]

        def jobs(agent: FrozenAgent, cases: list[Episodes], sees_truth: bool = False) -> list[Job]:
            return [Job(agent, each, each.seeds[0], sees_truth) for each in cases]

        self._played = {name: jobs(agent, whole) for name, agent in agents.items()}
        self._solved: list[list[Job]] = []
        if reference is not None and not config.needs_planning:
            self._solved = [jobs(each, whole if is_reused else shared) for each in agents.values()]
            self._solved.append(jobs(reference, shared, config.is_measured))

    @property
    def jobs(self) -> list[Job]:
        """The reference's come first, since they tend to take longest."""
        return [job for each in (*self._solved[::-1], *self._played.values()) for job in each]

    def summarise(self, done: Mapping[Job, Tally], baseline: str) -> Summary:
        runs = {name: [done[job].runs[0] for job in jobs] for name, jobs in self._played.items()}
        if not self._solved:
            return Summary(0, np.nan, *tabulate(runs, self._seeds, baseline))

        tallies = [[done[job] for job in jobs] for jobs in self._solved]
        answers = [[[each[:2] for each in one.decisions] for one in own] for own in tallies]
        values_bps, is_claimed = np.moveaxis(np.array(answers), -1, 0)  # [solver, run, instance]
        best_bps = values_bps.max(axis=0)
        warn_of_no_share(best_bps, self._radio)
        of_best = shares(values_bps, best_bps)
        for mine, by_run in zip(runs.values(), of_best, strict=False):
            for index, (run, each) in enumerate(zip(mine, by_run, strict=True)):
                mine[index] = run._replace(metrics={"share": mean(each)} | run.metrics)

        is_proven = (is_claimed * of_best >= 1 - _PROOF_TOLERANCE).any(axis=0)
        is_counted = best_bps > 0
        is_counted[1:] &= not are_one_run(runs[baseline])
        fingerprints = np.array([one.fingerprints for one in tallies[-1]])[is_counted]
        is_proven = is_proven[is_counted][np.unique(fingerprints, return_index=True)[1]]
        return Summary(len(is_proven), mean(is_proven), *tabulate(runs, self._seeds, baseline))


def _depends_on_actions(config: EnvConfig) -> bool:
    """Whether what an agent does can change the problems that it meets later."""
    return not (isinstance(config.weights, list) or config.weights in ("random", "uniform"))


def _shared_steps(config: EnvConfig, instances_per_run: int) -> list[int]:
    count = min(check_int("instances_per_run", instances_per_run), config.num_steps)
    return [int((instance + 0.5) * config.num_steps // count) for instance in range(count)]
