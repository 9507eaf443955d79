"""Generating, resuming, extending and repairing a dataset."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.filesize import decimal

from mmw_agents.parallel.frozen import can_travel, is_unchanged
from mmw_agents.parallel.local import Pool
from mmw_agents.parallel.pool import Cluster, Log, Progress, count_workers, open_pool
from mmw_agents.registry import Agent
from mmw_datasets.dataset import Dataset, load
from mmw_datasets.generation.dispatch import MAX_RUNNING_BYTES, make_rows, run_task
from mmw_datasets.generation.folder import Folder, open_folder
from mmw_datasets.generation.labels import this_build
from mmw_datasets.generation.recipe import make_job
from mmw_datasets.generation.sampling import Sampler
from mmw_datasets.storage.manifest import Manifest
from mmw_datasets.storage.shards import Columns, count_rows
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_int

_SHARD_BYTES = 32_000_000
_MAX_SHARD_BYTES = 200_000_000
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
    client: "Cluster | None" = None,
    shard_rows: int | None = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> Dataset:
    """Write labelled instances to the folder `path`, and open the result.

    The same call resumes an interrupted run and repairs damaged shards; more `samples` extend the
    dataset. A row depends on its index and on the arguments from `env` to `split_points` alone.
    A labeler or an env part of your own must have the checksum that was stored for it, which may
    change with the version of Python. One that cannot be copied is never resumed.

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
    given_log, warn = log, log or warnings.warn
    progress, log = progress or (lambda done, total: None), log or (lambda text: None)
    workers = count_workers(workers, client)
    arguments = {} if env is None else env
    job = make_job(samples, arguments, labeler, seed, stride, driver, split_points, log)
    shard_rows = _check_shard_rows(shard_rows, job.manifest)
    with open_folder(Path(path).expanduser(), job) as folder:
        _announce(folder, log)
        if folder.missing_rows():
            folder.check_room()
            episodes = math.ceil(folder.missing_rows() / job.manifest.rows_per_episode)
            job = replace(job, stored_labels=folder.stored_labels())
            if not all(map(can_travel, job.parts)):
                workers, client = 1, None
            work, length = partial(run_task, Sampler(job)), job.manifest.rows_per_episode
            max_tasks = MAX_RUNNING_BYTES // (length * job.manifest.row_bytes)
            with open_pool(work, min(workers, episodes), client, given_log, max_tasks) as pool:
                folder.save_manifest()
                _fill(folder, pool, shard_rows, progress, warn)
            for part in job.parts:
                is_unchanged(part)
        else:
            folder.save_manifest()  # fewer samples than planned may have finished the dataset
        return load(path)


def _check_shard_rows(shard_rows: int | None, manifest: Manifest) -> int:
    if shard_rows is None:
        return max(_SHARD_BYTES // manifest.row_bytes, 1)
    return check_int("shard_rows", shard_rows, 1, max(_MAX_SHARD_BYTES // manifest.row_bytes, 1))


def _announce(folder: Folder, log: Log) -> None:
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


def _fill(folder: Folder, pool: Pool, shard_rows: int, progress: Progress, warn: Log) -> None:
    samples, starts = folder.manifest.samples, folder.manifest.shard_starts().tolist()
    done, has_warned = samples - folder.missing_rows(), False
    progress(done, samples)

    def blocks(start: int, stop: int) -> Iterator[Columns | None]:
        nonlocal done, has_warned
        for block in make_rows(pool, folder.manifest, start, stop):
            yield block
            if block is None:
                continue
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
        folder.store(index, _join(list(filter(None, blocks(starts[index], starts[index + 1])))))
    for columns in _into_shards(blocks(starts[-1], samples), shard_rows):
        folder.store(len(folder.manifest.shards), columns)


def _into_shards(blocks: Iterator[Columns | None], shard_rows: int) -> Iterator[Columns]:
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
        if block is not None:
            held.append(block)
            held_rows += count_rows(block)
        is_due = held_rows > 0 and time.monotonic() > stored_at_s + _CHECKPOINT_S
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
