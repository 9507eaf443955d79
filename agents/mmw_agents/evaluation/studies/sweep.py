"""Agents compared at each point of a grid, in parallel and resumably."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import mmw_gym
from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import EnvArguments, Tally
from mmw_agents.evaluation.pipeline.runner import Job, Runner
from mmw_agents.evaluation.pipeline.trial import Trial, seeds_of_runs
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.evaluation.studies.grid import Vary, make_points
from mmw_agents.evaluation.trained_rows import warn_of_trained_points
from mmw_agents.parallel.frozen import FrozenAgent, Wrappers
from mmw_agents.parallel.pool import Cluster, Log, Progress
from mmw_agents.parallel.sources import describe_agent
from mmw_agents.registry import Agent, Blueprint
from mmw_gym.io.atomic import PathLike


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep`. Every row begins with the varied names, and then `agent`.

    Attributes:
        settings: All that fixes the result, with the env's full configuration at each point. With
            a reference, a point also has the `num_instances` and `proven_share` of a `Comparison`.
        rows: Per point and agent, the columns that `Comparison.rows` has.
        runs: Per point, agent and `seed`, each metric of that one episode.
        ues: Per point, agent, `seed` and `ue`, its `throughput_bps`.
    """

    settings: dict[str, Any]
    rows: list[Row]
    runs: list[Row]
    ues: list[Row]


def sweep(
    agents: Agents,
    vary: Vary | None = None,
    env: EnvArguments = None,
    *,
    runs: int = 10,
    baseline: str | None = None,
    reference: Agent | None = None,
    instances_per_run: int = 5,
    seed: int = 0,
    wrappers: Wrappers = (),
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> Sweep:
    """Run each agent in closed loop at each point. At one point, all meet the same channels.

    Args:
        vary: One or two names with their values, as in `{"num_ues": [10, 20, 40]}`. A name is an
            env argument, `"agent:option"`, or an option of every agent that takes it. For settings
            that change together, give `{"size": {"4x10": {"num_aps": 4, "num_ues": 10}, ...}}`.
        env: The env's other arguments, or an id. Episodes last 200 slots unless it says otherwise.
        runs: Episodes per point and agent, with env seeds `seed`, `seed + 1`, ...
        baseline: The agent that differences are paired with. Default: the first.
        reference: A solver such as "exact". It adds `share`, on `instances_per_run`, as `compare`.
        wrappers, cache, workers, client, log: As for `compare`.
    """
    plan = Plan(agents, vary, env, runs, baseline, reference, instances_per_run, seed, wrappers)
    return plan.summarise(Runner(workers, client, cache, progress, log).run(plan.jobs))


class Plan:
    """A checked sweep: a trial at each point."""

    def __init__(
        self,
        agents: Agents,
        vary: Vary | None,
        env: EnvArguments,
        runs: int,
        baseline: str | None = None,
        reference: Agent | None = None,
        instances_per_run: int = 1,
        seed: int = 0,
        wrappers: Wrappers = (),
    ) -> None:
        named = name_agents(agents)
        self._baseline, points = choose_baseline(baseline, named), make_points(named, vary, env)
        seeds = seeds_of_runs(seed, runs, len(points) * len(named))
        best = None
        if reference is not None:
            (best,) = freeze(name_agents([reference]), wrappers).values()
            if any(point.config.needs_planning for point in points):
                warnings.warn(
                    "this task has no optimum to share, so the reference is not used", stacklevel=3
                )

        blueprints = {name: Blueprint.of(agent) for name, agent in named.items()}
        usual: dict[str, FrozenAgent] = {}
        self._trials: list[tuple[Row, Trial]] = []
        for cells, config, options in points:
            warn_of_trained_points(named, config)
            frozen = {}
            for name, plain in blueprints.items():
                varied = replace(plain, options=plain.options | options[name])
                is_usual = not options[name] and name in usual
                frozen[name] = usual[name] if is_usual else FrozenAgent(name, varied, wrappers)
            usual |= {name: frozen[name] for name in named if not options[name]}
            self._trials.append((cells, Trial(frozen, config, seeds, best, instances_per_run)))
        self._settings: dict[str, Any] = {
            "version": mmw_gym.__version__,
            "agents": {name: describe_agent(agent)[0] for name, agent in named.items()},
            "reference": None if reference is None else describe_agent(reference)[0],
            "instances_per_run": None if reference is None else instances_per_run,
            "seeds": seeds,
        }

    @property
    def jobs(self) -> list[Job]:
        return [job for _, trial in self._trials for job in trial.jobs]

    def summarise(self, done: dict[Job, Tally]) -> Sweep:
        result = Sweep(self._settings | {"points": []}, [], [], [])
        for cells, trial in self._trials:
            count, proven, *tables = trial.summarise(done, self._baseline)
            proofs = {"num_instances": count, "proven_share": proven} if count else {}
            result.settings["points"].append({"point": cells, "env": trial.env.described} | proofs)
            for whole, part in zip((result.rows, result.runs, result.ues), tables, strict=True):
                whole += [cells | row for row in part]
        return result
