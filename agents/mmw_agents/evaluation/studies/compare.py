"""Agents side by side.

Weights that follow past service make returns incomparable: an agent can raise its own by starving
UEs. So agents are scored twice: in closed loop by throughput and fairness, and on shared instances
by their share of the best value. Where a task needs planning, no step has a best value of its own,
and only the closed loop counts.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, name_agents
from mmw_agents.evaluation.pipeline.decisions import (
    EnvArguments,
    Instances,
    Reference,
    decide,
    make_env,
    solver_for_run,
)
from mmw_agents.evaluation.pipeline.episodes import Episode, run_episode
from mmw_agents.evaluation.pipeline.wrapped import Wrappers
from mmw_agents.evaluation.report.statistics import Run, mean, shares, tabulate, warn_of_no_share
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.parallel.pool import Progress, run_all
from mmw_agents.registry import Agent, make_solver
from mmw_gym import EnvConfig, MmwSelEnv
from mmw_gym.support.checks import check_int

_DRIVER = "ngub1"
_PROOF_TOLERANCE = 1e-7
_Tables = tuple[list[Row], list[Row], list[Row]]


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`.

    Attributes:
        env: The env's full configuration.
        seeds: The env seed of each run.
        reference: The solver that supplies the best value, unless an agent beats it.
        num_instances: How many shared instances were scored. One whose best value is 0 is not.
        proven_share: The share of those whose best value is a proven optimum; NaN of none.
        rows: Per agent: its name, then `share`, `throughput_bps` (per UE), `jain_index`,
            `sum_log_mbps`, `active_aps`, `decision_s` and any metrics of queues and beams. Each is
            a mean over runs, and has its standard deviation over runs beside it as `<name>_std`.
            Where the task needs planning there is a `return`, and no `share`. `throughput_p5_bps`
            is the 5th percentile over all UEs of all runs. Each metric also has `<name>_diff`, its
            paired difference from the `baseline`; `_ci95` ends the name of half a 95 % interval.
        runs: Per agent and `seed`, each metric of that one episode.
        ues: Per agent, `seed` and `ue`, its `throughput_bps`.
    """

    env: dict[str, Any]
    seeds: list[int]
    reference: str
    num_instances: int
    proven_share: float
    rows: list[Row]
    runs: list[Row] = field(default_factory=list, repr=False)
    ues: list[Row] = field(default_factory=list, repr=False)


def compare(
    agents: Agents,
    env: EnvArguments = None,
    *,
    runs: int = 4,
    instances_per_run: int = 5,
    reference: Agent = "exact",
    baseline: str | None = None,
    seed: int = 0,
    wrappers: Wrappers = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Score agents on the env with the arguments or the id `env`. All meet the same channels.

    Args:
        runs: Episodes per agent, with env seeds `seed`, `seed + 1`, ...
        instances_per_run: Shared instances, evenly spaced along an episode that NGUB1 drives.
        reference: Solves the shared instances too, on the true channel. Agents see only readings.
        baseline: The agent that differences are paired with. Default: the first.
        wrappers: What the SB3 models among the agents were trained behind: a function from an env
            to the wrapped env, or a list of them, innermost first. Other agents see the problem.
        workers: Processes; by default one per core. Only the times depend on it.
    """
    named = name_agents(agents)
    (reference_name,) = name_agents([reference])
    config = make_env(env).config
    seeds = [check_int("seed", seed, low=0) + run for run in range(check_int("runs", runs))]
    baseline = choose_baseline(baseline, named)
    closed_loop: list[Any] = [
        partial(run_episode, a, env, s, wrappers=wrappers) for a in named.values() for s in seeds
    ]

    def tables(played: list[Episode], run_shares: Sequence[dict[str, float]]) -> _Tables:
        each = (
            Run(s | e.metrics(), e.throughput_bps) for s, e in zip(run_shares, played, strict=True)
        )
        return tabulate({name: list(islice(each, runs)) for name in named}, seeds, baseline)

    if config.needs_planning:
        played = run_all(closed_loop, workers, progress)
        return Comparison(
            config.to_dict(), seeds, "none", 0, np.nan, *tables(played, [{}] * len(played))
        )

    steps = shared_steps(config, instances_per_run)
    # On readings no agent has a proof to give, so its own episode can stand in for the shared one.
    is_reused = config.is_measured and not _depends_on_actions(config)
    solving = [] if is_reused else list(named.values())
    trusted = [reference]
    if any(agent is reference or agent == reference for agent in solving):
        # It solves once, or else as a copy, whose memory of the truth the agent does not share.
        trusted = [copy.deepcopy(reference)] if config.is_measured else []
    tasks: list[Any] = [
        partial(solve_shared, solving, trusted, env, s, steps, wrappers) for s in seeds
    ]
    results = run_all(tasks + closed_loop, workers, progress)
    episodes = [results[runs * index : runs * (index + 1)] for index in range(1, len(named) + 1)]

    answers = np.array(results[:runs])
    if is_reused:
        own = [[[(one.values_bps[step], False) for step in steps] for one in e] for e in episodes]
        answers = np.concatenate([np.stack(own, axis=2), answers], axis=2)
    values_bps, is_claimed = np.moveaxis(answers, -1, 0)  # [run, instance, solver]
    best_bps = values_bps.max(axis=-1, keepdims=True)
    warn_of_no_share(best_bps, config.radio)
    each = shares(values_bps, best_bps)
    is_proven = (is_claimed * each >= 1 - _PROOF_TOLERANCE).any(axis=-1)[best_bps[..., 0] > 0]
    run_shares = [{"share": mean(run)} for index in range(len(named)) for run in each[..., index]]
    proofs = is_proven.size, mean(is_proven)
    return Comparison(
        config.to_dict(), seeds, reference_name, *proofs, *tables(results[runs:], run_shares)
    )


def _depends_on_actions(config: EnvConfig) -> bool:
    """Whether what an agent does can change the problems that it meets later."""
    return not (isinstance(config.weights, list) or config.weights in ("random", "uniform"))


def shared_steps(config: EnvConfig, instances_per_run: int) -> list[int]:
    count = min(check_int("instances_per_run", instances_per_run), config.num_steps)
    return [int((instance + 0.5) * config.num_steps // count) for instance in range(count)]


def solve_shared(
    agents: list[Agent],
    references: list[Agent],
    env: EnvArguments,
    seed: int,
    steps: list[int],
    wrappers: Wrappers = (),
) -> list[list[tuple[float, bool]]]:
    """Value in bit/s and claim of optimality, `[instance, solver, 2]`; references come last."""
    driving = make_solver(_DRIVER)

    def driver(world: MmwSelEnv) -> np.ndarray:
        return world.encode(decide(driving, world).schedule)

    solvers = [solver_for_run(agent, seed, wrappers, driver) for agent in agents]
    solvers += [Reference(solver_for_run(each, seed, wrappers, driver)) for each in references]
    instances = Instances(make_env(env), [seed], steps, driver).met_by(solvers)
    answers = [[decide(solver, world) for solver in solvers] for world in instances]
    return [[(answer.value_bps, answer.is_optimal) for answer in row] for row in answers]
