"""Running frozen agents on cases: in parallel, each job once, and resumably."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

import mmw_agents
import mmw_gym
from mmw_agents.evaluation.pipeline.cases import Episodes, Rows, Tally
from mmw_agents.evaluation.pipeline.decisions import Decision
from mmw_agents.evaluation.pipeline.wrapped import WrappedPolicy
from mmw_agents.evaluation.report.statistics import Run
from mmw_agents.parallel import frozen
from mmw_agents.parallel.frozen import FrozenAgent, FrozenEnv
from mmw_agents.parallel.pool import Cluster, Log, Progress, as_finished, count_workers, open_pool
from mmw_agents.registry.policies import StockSolver
from mmw_agents.solution import Solver
from mmw_gym import InputError
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.io.folders import explain_full_disk
from mmw_gym.support.checks import check_int

_CODE = (".py", ".safetensors")


class Job(NamedTuple):
    """One agent on some cases. Its result depends on these fields alone.

    Attributes:
        seed: Of the agent's random stream, which runs on from one episode to the next.
        sees_truth: The agent is a reference, which sets the value that others are held to.
        warms_up: A spare copy of the agent solves the first row first, so that no time is that of
            compiling.
    """

    agent: FrozenAgent
    cases: Episodes | Rows
    seed: int
    sees_truth: bool = False
    warms_up: bool = False

    @property
    def parts(self) -> list[FrozenAgent | FrozenEnv]:
        return [self.agent, self.cases.env] if isinstance(self.cases, Episodes) else [self.agent]

    def key(self) -> str:
        facts = self.agent.snapshot.contents.key(), self.cases.key, *self[2:]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    def run(self) -> Tally:
        stream, solver = stream_for_run(self.seed), None

        def start(episode: int) -> Solver:
            nonlocal solver
            if solver is None or not self.agent.is_own:
                frozen.seed_global_streams([self.seed, episode])
                solver = behind_wrappers(*self.agent.start(stream))
            return solver

        with frozen.keeping_global_streams():
            if self.warms_up and isinstance(self.cases, Rows):
                _, first = next(iter(self.cases.read()))
                behind_wrappers(*self.agent.start(0)).solve(first.observed_problem)
            return self.cases.play(start, self.sees_truth)


def stream_for_run(seed: int) -> np.random.Generator:
    """An agent's running random stream, apart from that of an env with the same seed."""
    return np.random.default_rng([check_int("seed", seed, low=0), 1])


def behind_wrappers(solver: Solver, wrappers: Sequence[frozen.Wrapper]) -> Solver:
    """Only a policy has wrappers."""
    return WrappedPolicy(cast(StockSolver, solver), wrappers) if wrappers else solver


@dataclass(frozen=True)
class Runner:
    """Where jobs run, and where their results are kept. `compare` describes most fields.

    Attributes:
        forgives: An `InputError` in a job becomes its `failure`, and the other jobs go on.
    """

    workers: int | None = None
    client: "Cluster | None" = None
    cache: PathLike | None = None
    progress: Progress | None = None
    log: Log | None = None
    forgives: bool = False

    def run(self, jobs: Sequence[Job]) -> dict[Job, Tally]:
        """The result of each job. Jobs that are surely the same run once."""
        workers, keys = count_workers(self.workers, self.client), [job.key() for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        parts = dict.fromkeys(part for job in distinct.values() for part in job.parts)
        bound = {part for part in parts if not frozen.can_travel(part)}
        free = {key: job for key, job in distinct.items() if bound.isdisjoint(job.parts)}
        paths = {} if self.cache is None else {key: _place(self.cache, key) for key in free}
        done = {key: _read(path) for key, path in paths.items() if path.exists()}
        if done and self.log:
            is_episode = all(
                isinstance(j.cases, Episodes) and len(j.cases.seeds) == 1 for j in jobs
            )
            what = "episodes" if is_episode else "scores"
            self.log(f"Reusing {len(done):,} of {len(distinct):,} {what} from {self.cache}.")

        away = {key: job for key, job in free.items() if key not in done}
        here = {key: job for key, job in distinct.items() if key not in free}
        report = self.progress or (lambda done, total: None)
        report(len(done), len(distinct))
        for share, place in ((away, (min(workers, len(away)), self.client)), (here, (1, None))):
            if not share:
                continue
            names, work = list(share), partial(_run, list(share.values()), self.forgives)
            with open_pool(work, *place, self.log) as pool:
                for index, tally in as_finished(pool, len(names)):
                    done[key := names[index]] = tally
                    is_sure = all(map(frozen.is_unchanged, share[key].parts))
                    if is_sure and key in paths and not tally.failure:
                        _write(paths[key], tally)
                    report(len(done), len(distinct))
        return {job: done[key] for job, key in zip(jobs, keys, strict=True)}


def _run(jobs: list[Job], forgives: bool, index: int) -> Tally:
    try:
        return jobs[index].run()
    except InputError as error:
        if not forgives:
            raise
        return Tally([], [], [], str(error))


def _place(folder: PathLike, key: str) -> Path:
    return Path(folder, f"{_code_checksum()[:12]}-{key}.json").expanduser()


def _read(path: Path) -> Tally:
    try:
        decisions, fingerprints, runs = json.loads(path.read_bytes())
        return Tally([Decision(*d) for d in decisions], fingerprints, [Run(*r) for r in runs])
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged; delete it to run that part again") from error


def _write(path: Path, tally: Tally) -> None:
    with explain_full_disk(path.parent), atomic_write(path, overwrite=True) as scratch:
        scratch.write_text(json.dumps(tally[:3]), encoding="utf-8")


@cache
def _code_checksum() -> str:
    """Of our own source and shipped weights, so that no result outlives an upgrade or an edit."""
    folders = (Path(package.__path__[0]) for package in (mmw_gym, mmw_agents))
    files = [f for folder in folders for f in sorted(folder.rglob("*.*")) if f.suffix in _CODE]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
