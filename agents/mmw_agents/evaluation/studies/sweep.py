"""Agents compared at each point of a grid, in parallel and resumably."""

import copy
import hashlib
import inspect
import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import mmw_agents
import mmw_gym
from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, name_agents
from mmw_agents.evaluation.pipeline.decisions import EnvArguments
from mmw_agents.evaluation.pipeline.episodes import run_episode
from mmw_agents.evaluation.report.statistics import Run, mean, shares, tabulate, warn_of_no_share
from mmw_agents.evaluation.report.tables import Row
from mmw_agents.evaluation.studies.compare import shared_steps, solve_shared
from mmw_agents.evaluation.studies.grid import Point, Vary, make_points, with_options
from mmw_agents.parallel import sources
from mmw_agents.parallel.checksums import object_checksum
from mmw_agents.parallel.pool import Pool, Progress, Work, as_finished, count_workers, local_pool
from mmw_agents.parallel.portable import PortableAgent
from mmw_agents.registry import Agent
from mmw_agents.registry.spec import AgentSpec
from mmw_agents.registry.user_solvers import import_object
from mmw_gym import InputError
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_int
from mmw_gym.support.machine import require

if TYPE_CHECKING:
    from distributed import Client

MAX_EPISODES = 1_000_000
_CODE = (".py", ".safetensors")


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep`. Every row begins with the varied names, and then `agent`.

    Attributes:
        settings: All that fixes the result, with the env's full configuration at each point.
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
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Client | str | None" = None,
    progress: Progress | None = None,
    log: Callable[[str], None] | None = None,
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
        cache: A folder that keeps each finished episode, so that the same call resumes.
        workers: Processes; by default one per core. Only the times depend on it.
        client: A `distributed.Client`, or a Dask scheduler's address, in place of `workers`.
        log: Called with remarks, such as how many episodes are reused.
    """
    plan = Plan(agents, vary, env, runs, baseline, reference, instances_per_run, seed)
    return run_plans([plan], cache, workers, client, progress, log)[0]


class _Task(NamedTuple):
    """One episode of one agent or, given `steps`, its values on the shared instances there."""

    agent: PortableAgent
    options: dict[str, Any]
    env: dict[str, Any]
    seed: int
    steps: list[int] | None = None
    is_reference: bool = False


class Plan:
    """A checked sweep. Its `tasks` are named by a checksum of all that their results depend on."""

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
    ) -> None:
        named = name_agents(agents)
        self._baseline = choose_baseline(baseline, named)
        self._points = make_points(named, vary, env)
        check_int("runs", runs, high=MAX_EPISODES // (len(self._points) * len(named)))
        self._seeds = [check_int("seed", seed, low=0) + run for run in range(runs)]
        # The reference goes by None, which is no agent's name.
        solvers: dict[str | None, PortableAgent] = {
            name: PortableAgent.parse(agent) for name, agent in named.items()
        }
        if reference is not None:
            solvers[None] = PortableAgent.parse(reference)
        checksums = {name: _agent_checksum(agent) for name, agent in solvers.items()}
        self._settings: dict[str, Any] = {
            "version": mmw_gym.__version__,
            "agents": {name: solvers[name].name for name in named},
            "reference": None if reference is None else solvers[None].name,
            "instances_per_run": None if reference is None else instances_per_run,
            "seeds": self._seeds,
            "points": [],
        }
        self.tasks: dict[str, _Task] = {}
        self._keys: dict[tuple[int, str | None, bool], list[str]] = {}
        for index, (cells, config, options) in enumerate(self._points):
            if reference is not None and config.needs_planning:
                raise InputError("this task has no optimum to share; leave out the reference")
            arguments = config.to_dict()
            described, files = sources.describe(arguments)
            self._settings["points"].append({"point": cells, "env": described})
            own = {name: v for name, v in arguments.items() if name not in files}
            wanted = [(name, None) for name in named] + [
                (name, shared_steps(config, instances_per_run))
                for name in solvers
                if reference is not None
            ]
            for name, steps in wanted:
                given = {} if name is None else options[name]
                facts = _code_checksum(), checksums[name], given, own, files, steps, name is None
                prefix = object_checksum(facts)[:24]
                tasks = {
                    f"{prefix}-{s}": _Task(solvers[name], given, arguments, s, steps, name is None)
                    for s in self._seeds
                }
                self.tasks |= tasks
                self._keys[index, name, steps is not None] = list(tasks)

    def finish(self, results: dict[str, Any]) -> Sweep:
        """From the result of each task."""
        done = {job: [results[key] for key in keys] for job, keys in self._keys.items()}
        result = Sweep(self._settings, [], [], [])
        for index, point in enumerate(self._points):
            runs = {name: [Run(*run) for run in done[index, name, False]] for name in point.options}
            if (index, None, True) in done:
                runs = _with_shares(runs, [done[index, n, True] for n in (*runs, None)], point)
            tables = tabulate(runs, self._seeds, self._baseline)
            for whole, part in zip((result.rows, result.runs, result.ues), tables, strict=True):
                whole += [point.cells | row for row in part]
        return result


def run_plans(
    plans: Sequence[Plan],
    cache: PathLike | None,
    workers: int | None,
    client: "Client | str | None",
    progress: Progress | None,
    log: Callable[[str], None] | None,
) -> list[Sweep]:
    """Run several sweeps as one, and an episode that they share only once."""
    progress, log = progress or (lambda done, total: None), log or (lambda text: None)
    if client is not None and workers is not None:
        raise InputError("a Dask cluster brings its own workers; give workers or a cluster")
    tasks = {key: task for plan in plans for key, task in plan.tasks.items()}
    paths = {} if cache is None else {k: Path(cache, f"{k}.json").expanduser() for k in tasks}
    results = {key: _read(path) for key, path in paths.items() if path.exists()}
    if results:
        log(f"Reusing {len(results):,} of {len(tasks):,} episodes from {cache}.")
    if left := [key for key in tasks if key not in results]:
        with _open_pool([tasks[key] for key in left], workers, client, log) as pool:
            progress(len(results), len(tasks))
            for index, result in as_finished(pool, len(left)):
                results[left[index]] = result
                if paths:
                    with atomic_write(paths[left[index]], overwrite=True) as scratch:
                        scratch.write_text(json.dumps(result), encoding="utf-8")
                progress(len(results), len(tasks))
    return [plan.finish(results) for plan in plans]


def _open_pool(
    tasks: list[_Task],
    workers: int | None,
    client: "Client | str | None",
    log: Callable[[str], None],
) -> AbstractContextManager[Pool]:
    if client is None:
        return local_pool(partial(_run, tasks), count_workers(workers, len(tasks)))
    require("distributed", "dask")
    from mmw_agents.parallel.cluster import cluster_pool

    envs = {id(task.env): task.env for task in tasks}
    detached = {key: sources.detach(env) for key, env in envs.items()}
    tasks = [task._replace(env=detached[id(task.env)]) for task in tasks]
    paths = {task.agent.path for task in tasks if task.agent.path}
    return cluster_pool(partial(_work_at, tasks), paths, client, log)


def _work_at(tasks: list[_Task], places: dict[Path, Path]) -> Work:
    return partial(_run, [task._replace(agent=task.agent.moved(places)) for task in tasks])


def _run(tasks: list[_Task], index: int) -> list[Any]:
    """In JSON values: the fields of a `Run`, or bit/s `[instance]`."""
    portable, options, arguments, seed, steps, is_reference = tasks[index]
    agent = with_options(portable.fresh(), options, seed)
    with sources.attached(arguments) as env:
        env = copy.deepcopy(env)  # a part of the user's own may keep state
        if steps is None:
            episode = run_episode(agent, env, seed)
            return [episode.metrics(), episode.throughput_bps.tolist()]
        agents, references = ([], [agent]) if is_reference else ([agent], [])
        return [value for ((value, _),) in solve_shared(agents, references, env, seed, steps)]


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged; delete it to run that episode again") from error


def _with_shares(runs: dict[str, list[Run]], values_bps: Any, point: Point) -> dict[str, list[Run]]:
    """`values_bps` is `[solver, run, instance]`, with the reference last."""
    best_bps = np.max(values_bps, axis=0)
    warn_of_no_share(best_bps, point.config.radio)
    return {
        name: [
            run._replace(metrics={"share": mean(each)} | run.metrics)
            for run, each in zip(runs[name], shares(np.array(mine), best_bps), strict=True)
        ]
        for name, mine in zip(runs, values_bps, strict=False)
    }


def _agent_checksum(agent: PortableAgent) -> str:
    """Of its name, its file or its live object, and the file that defines such an object."""
    live: Any = agent.agent
    if isinstance(live, str):
        spec = AgentSpec.parse(live)
        live = None if agent.path or spec.builtin else import_object(*spec.code)
    file = Path(getattr(inspect.getmodule(live), "__file__", None) or "")
    # A script holds more than its agents, and the object's own checksum covers what they use.
    is_module = file.is_file() and getattr(live, "__module__", None) != "__main__"
    module = sources.file_checksum(file) if is_module else None
    return object_checksum((agent.name, agent.sources(), live, module))


@cache
def _code_checksum() -> str:
    """Of our own source and shipped weights, so that no episode outlives an upgrade or an edit."""
    folders = (Path(package.__path__[0]) for package in (mmw_gym, mmw_agents))
    files = [f for folder in folders for f in sorted(folder.rglob("*.*")) if f.suffix in _CODE]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
