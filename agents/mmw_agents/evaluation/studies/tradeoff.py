"""Quality against time: what each agent, at each budget, gets for the time it takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.pipeline.agents import Agents, freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import Rows
from mmw_agents.evaluation.pipeline.decisions import Instance, median_time_s
from mmw_agents.evaluation.pipeline.runner import Job, Runner
from mmw_agents.evaluation.report.statistics import mean, shares, standard_error, warn_of_no_share
from mmw_agents.parallel.frozen import Wrappers
from mmw_agents.parallel.pool import Cluster
from mmw_gym import Problem
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_real_array
from mmw_gym.support.errors import InputError


@dataclass(frozen=True)
class TradeoffPoint:
    """One agent on one set of problems.

    Attributes:
        agent: Its name with its options, such as "mcmc:iterations=1000".
        share: The mean of its value over the best known one.
        decision_s: The median time of a solve.
        share_sem: The standard error of `share`.
    """

    agent: str
    share: float
    decision_s: float
    share_sem: float = 0.0

    def summary(self) -> str:
        """Share and time, as in "97.12 %, 0.13 ms"."""
        return f"{100 * self.share:.2f} %, {float(f'{1e3 * self.decision_s:.2g}'):,g} ms"


def measure_tradeoff(
    agents: Agents,
    problems: Sequence[Problem],
    best_bps: ArrayLike | None = None,
    seed: int = 0,
    *,
    wrappers: Wrappers = (),
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
) -> list[TradeoffPoint]:
    """Time each agent on each problem, leaving out compiling and reusing no cached table.

    The best known value of a problem is the largest that any agent finds, or its entry in
    `best_bps` `[N]` if that is larger. The keywords are those of `compare`, but by default there is
    one worker, so that no agent slows another.
    """
    named = name_agents(agents)
    if not problems:
        raise InputError("give at least one problem")
    known_bps = np.zeros(len(problems))
    if best_bps is not None:
        known_bps = check_real_array("best_bps", best_bps)
        if known_bps.shape != (len(problems),):
            raise InputError(f"best_bps must have shape [{len(problems)}], got {known_bps.shape}")
    rows = Rows.of([Instance(problem, problem) for problem in problems])
    jobs = [Job(agent, rows, seed, warms_up=True) for agent in freeze(named, wrappers).values()]
    done = Runner(1 if workers is None and client is None else workers, client, cache).run(jobs)
    known_bps = np.fmax.reduce([known_bps, *(tally.values_bps for tally in done.values())])
    warn_of_no_share(known_bps, problems[int(known_bps.argmin())].radio)
    points = []
    for job, tally in done.items():
        each, decision_s = shares(tally.values_bps, known_bps), median_time_s(tally.decisions)
        points.append(TradeoffPoint(job.agent.name, mean(each), decision_s, standard_error(each)))
    return points
