"""Agents side by side on one env."""

from dataclasses import dataclass, field
from typing import Any

from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import EnvArguments, begin_episode, make_env
from mmw_agents.evaluation.pipeline.episodes import Episode, play_episode
from mmw_agents.evaluation.pipeline.runner import Runner, behind_wrappers, stream_for_run
from mmw_agents.evaluation.pipeline.trial import Trial, seeds_of_runs
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.evaluation.trained_rows import warn_of_trained_points
from mmw_agents.parallel.frozen import Wrappers, wrappers_of
from mmw_agents.parallel.pool import Cluster, Log, Progress
from mmw_agents.registry import Agent, Blueprint
from mmw_gym.io.atomic import PathLike


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`.

    Attributes:
        env: The env's full configuration.
        seeds: The env seed of each run.
        reference: The solver that supplies the best value, unless an agent beats it.
        num_instances: How many different shared instances have a best value above 0.
        proven_share: The share of those whose best value is a proven optimum; NaN of none.
        rows: Per agent: its name, then `share`, `throughput_bps` (per UE), `jain_index`,
            `sum_log_mbps`, `active_aps`, `decision_s` and any metrics of queues and beams, and
            with `link_adaptation="agent"` the `failed_share` of the links. Each is a mean over
            runs, and has its standard deviation over runs beside it as `<name>_std`.
            Where the task needs planning there is a `return`, and no `share`. `throughput_p5_bps`
            is the 5th percentile over all UEs of all runs. Each metric also has `<name>_diff`, its
            paired difference from the `baseline`; `_ci95` ends the name of half a 95 % interval.
            The last column is the `version` of mmw-gym.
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
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> Comparison:
    """Score agents on the env with the arguments or the id `env`. All meet the same channels.

    Args:
        runs: Episodes per agent, with env seeds `seed`, `seed + 1`, ...
        instances_per_run: Shared instances, evenly spaced along an episode that NGUB1 drives.
        reference: Solves the shared instances too, on the true channel. Agents see only readings.
        baseline: The agent that differences are paired with. Default: the first.
        wrappers: What the policies among the agents were trained behind: a function from an env to
            the wrapped env, or a list of them, innermost first. Solvers see the problem.
        cache: A folder that keeps each finished episode, so that the same call resumes.
        workers: Processes; by default one per core. Only the times depend on it.
        client: A `distributed.Client`, or a Dask scheduler's address, in place of `workers`.
        log: Called with remarks, such as how many episodes are reused.
    """
    named, config = name_agents(agents), make_env(env).config
    baseline, seeds = choose_baseline(baseline, named), seeds_of_runs(seed, runs, len(named))
    frozen, (best,) = freeze(named, wrappers), freeze(name_agents([reference]), wrappers).values()
    warn_of_trained_points(named, config)
    trial = Trial(frozen, config, seeds, best, instances_per_run)
    summary = trial.summarise(
        Runner(workers, client, cache, progress, log).run(trial.jobs), baseline
    )
    return Comparison(
        config.to_dict(), seeds, "none" if config.needs_planning else best.name, *summary
    )


def run_episode(
    agent: Agent, env: EnvArguments = None, seed: int = 0, *, wrappers: Wrappers = ()
) -> Episode:
    """Let `agent` schedule one whole episode, and return its scores as an `Episode`.

    The agent itself plays, and not a copy, so you can look at what it has recorded afterwards.

    Args:
        agent: Anything that `make_solver` takes.
        env: The env's arguments, or an id.
        seed: Of the env and of the agent.
        wrappers: As for `compare`.
    """
    world, blueprint = make_env(env), Blueprint.of(agent)
    wrappers = wrappers_of(blueprint, wrappers)
    solver = behind_wrappers(blueprint.builder(bool(wrappers))(stream_for_run(seed)), wrappers)
    info = world.reset(seed=seed)[1]
    begin_episode(solver, world)
    return play_episode(solver, world, info)[0]
