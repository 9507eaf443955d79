"""Generating, resuming, extending and repairing a dataset."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.filesize import decimal

from mmw_agents.parallel.pool import Pool, Progress, Work, local_pool
from mmw_agents.registry import Agent
from mmw_datasets.dataset import Dataset, load
from mmw_datasets.generation.dispatch import MAX_RUNNING_BYTES, make_rows, run_task
from mmw_datasets.generation.folder import Folder, open_folder
from mmw_datasets.generation.labels import this_build
from mmw_datasets.generation.recipe import make_job
from mmw_datasets.generation.sampling import Job, Sampler
from mmw_datasets.storage.manifest import Manifest
from mmw_datasets.storage.shards import Columns, count_rows
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import count_cores, require

if TYPE_CHECKING:
    from distributed import Client

_SHARD_BYTES = 32_000_000
_MAX_SHARD_BYTES = 200_000_000
_MAX_WORKERS = 1024
_CHECKPOINT_S = 60.0
"""Rows are stored at least this often, so that a kill loses little of a slow labeler's work."""


def generate(
    path: PathLike,
    samples: int,
    *,
    env: Mapping[str, Any] | str | None = None,
    labeler: Agent = "exact",
    seed: int = 0,
    stride: int | None = None,
    driver: Agent | None = None,
    split_points: Sequence[float] | None = None,
    workers: int | None = None,
    client: "Client | str | None" = None,
    shard_rows: int | None = None,
    progress: Progress | None = None,
    log: Callable[[str], None] | None = None,
) -> Dataset:
    """Write labelled instances to the folder `path`, and open the result.

    The same call resumes an interrupted run and repairs damaged shards; more `samples` extend the
    dataset. A row depends on its index and on the arguments from `env` to `split_points` alone.

    Args:
        path: A new or empty folder, or a dataset with the same settings.
        samples: Rows in the finished dataset.
        env: An id, or arguments of the env.
            Unlike the env's own defaults, drops get `weights="random"`,
            rollouts last 500 slots, and a trace with a time axis starts at a random slot.
        labeler: Any agent that `make_solver` takes. Of a list, the best schedule is kept.
        seed: Fixes every row.
        stride: Store every `stride`-th step of rollouts. Default: independent drops, or every
            tenth slot where readings age.
        driver: The agent that schedules the steps between rows. Default: the labeler.
        split_points: Shares of a trace's points, and of the episodes, for train, validation and
            test. Each episode draws its UEs from one share, so `Dataset.split` keeps them apart.
        workers: Processes on this machine. Default: one for each core.
        client: A `distributed.Client`, or a Dask scheduler's address, in place of `workers`.
        shard_rows: Most rows in a shard. Default: about 32 MB of them.
        progress: Called with the rows done and `samples`.
        log: Called with remarks, such as the expected size. Without it, the remark that some
            labels are zero comes as a warning.
    """
    warn = log or warnings.warn
    progress, log = progress or (lambda done, total: None), log or (lambda text: None)
    if client is not None and workers is not None:
        raise InputError("a Dask cluster brings its own workers; give workers or a cluster")
    workers = count_cores() if workers is None else check_int("workers", workers, 1, _MAX_WORKERS)
    arguments = {} if env is None else env
    job = make_job(samples, arguments, labeler, seed, stride, driver, split_points, log)
    shard_rows = _check_shard_rows(shard_rows, job.manifest)
    with open_folder(Path(path).expanduser(), job) as folder:
        _announce(folder, log)
        if folder.missing_rows():
            folder.check_room()
            episodes = math.ceil(folder.missing_rows() / job.manifest.rows_per_episode)
            job = replace(job, stored_labels=folder.stored_labels())
            with _open_pool(job, min(workers, episodes), client, log) as pool:
                folder.save_manifest()
                _fill(folder, pool, shard_rows, progress, warn)
        else:
            folder.save_manifest()  # fewer samples than planned may have finished the dataset
        return load(path)


def _check_shard_rows(shard_rows: int | None, manifest: Manifest) -> int:
    if shard_rows is None:
        return max(_SHARD_BYTES // manifest.row_bytes, 1)
    return check_int("shard_rows", shard_rows, 1, max(_MAX_SHARD_BYTES // manifest.row_bytes, 1))


def _announce(folder: Folder, log: Callable[[str], None]) -> None:
    manifest = folder.manifest
    size = decimal(manifest.samples * manifest.row_bytes)
    stored = f"; {manifest.stored_rows:,} are already there" if manifest.shards else ""
    log(f"{manifest.samples:,} rows take about {size} in {folder.path}{stored}.")
    for fault in folder.damaged.values():
        log(f"{fault}, and will be made again.")
    others = [build for build in manifest.rows_by_build() if build != this_build()]
    if others and folder.missing_rows():
        log(
            f"mmw-gym {' and '.join(others)} labelled stored rows, and {this_build()} labels the "
            "new ones; its solvers may answer differently, so the manifest says which did which."
        )


def _open_pool(
    job: Job, workers: int, client: "Client | str | None", log: Callable[[str], None]
) -> AbstractContextManager[Pool]:
    if client is None:
        return local_pool(partial(run_task, Sampler(job)), workers)
    require("distributed", "dask")
    from mmw_agents.parallel.cluster import cluster_pool

    paths = {agent.path for agent in [*job.labelers, job.driver] if agent and agent.path}
    max_tasks = MAX_RUNNING_BYTES // (job.manifest.rows_per_episode * job.manifest.row_bytes)
    return cluster_pool(partial(_work_at, job), paths, client, log, max_tasks)


def _work_at(job: Job, places: dict[Path, Path]) -> Work:
    labelers = [labeler.moved(places) for labeler in job.labelers]
    driver = job.driver and job.driver.moved(places)
    return partial(run_task, Sampler(replace(job, labelers=labelers, driver=driver)))


def _fill(
    folder: Folder, pool: Pool, shard_rows: int, progress: Progress, warn: Callable[[str], None]
) -> None:
    samples, starts = folder.manifest.samples, folder.manifest.shard_starts().tolist()
    done, has_warned = samples - folder.missing_rows(), False
    progress(done, samples)

    def blocks(start: int, stop: int) -> Iterator[Columns]:
        nonlocal done, has_warned
        for block in make_rows(pool, folder.manifest, start, stop):
            yield block
            # Empty queues make all weights 0, and that is no fault of the radio.
            if not has_warned and block["weights"][block["upper_bound_bps"] == 0].any():
                has_warned, threshold = True, folder.manifest.radio["rss_threshold_dbm"]
                warn(
                    f"Some labels are 0 bit/s, since no UE with a weight has a usable link at "
                    f"rss_threshold_dbm={threshold}; check the threshold and the powers."
                )
            done += count_rows(block)
            progress(done, samples)

    for index in folder.damaged:
        folder.store(index, _join(list(blocks(starts[index], starts[index + 1]))))
    for columns in _into_shards(blocks(starts[-1], samples), shard_rows):
        folder.store(len(folder.manifest.shards), columns)


def _into_shards(blocks: Iterator[Columns], shard_rows: int) -> Iterator[Columns]:
    """Regroup blocks. If they end in an error or Ctrl-C, the rows before it still come out."""
    held: list[Columns] = []
    held_rows, stored_at_s = 0, time.monotonic()
    while True:
        try:
            block = next(blocks)
        except BaseException as ending:
            if held:
                yield _join(held)
            if isinstance(ending, StopIteration):
                return
            raise
        held.append(block)
        held_rows += count_rows(block)
        is_due = time.monotonic() > stored_at_s + _CHECKPOINT_S
        if held_rows >= shard_rows or is_due:
            columns = _join(held)
            stop = held_rows if is_due else held_rows - held_rows % shard_rows
            held_rows -= stop
            held = [_cut(columns, stop, None)] if held_rows else []
            for start in range(0, stop, shard_rows):
                yield _cut(columns, start, start + shard_rows)
            stored_at_s = time.monotonic()


def _join(blocks: list[Columns]) -> Columns:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _cut(columns: Columns, start: int, stop: int | None) -> Columns:
    return {name: values[start:stop] for name, values in columns.items()}
