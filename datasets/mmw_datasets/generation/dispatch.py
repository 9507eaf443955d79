"""Cuts rows into tasks for a pool of workers, and gives the results back in order."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from mmw_agents.parallel.local import Pool
from mmw_datasets.generation.sampling import Sampler
from mmw_datasets.storage.manifest import Manifest
from mmw_datasets.storage.shards import Columns, count_rows

Result = tuple[Columns, float]
"""A task's rows, and the seconds that they took."""

MAX_RUNNING_BYTES = 1_000_000_000
_TASK_S = 0.4
_MAX_TASK_BYTES = 4_000_000
_MAX_WAITING_BYTES = 200_000_000


def run_task(sampler: Sampler, start: int, stop: int) -> Result:
    began_s = time.perf_counter()
    return sampler.rows(start, stop), time.perf_counter() - began_s


def make_rows(pool: Pool, manifest: Manifest, start: int, stop: int) -> Iterator[Columns | None]:
    """Blocks of consecutive rows, from `start` to `stop - 1`, and None for a wait without any.

    Tasks begin at one episode and grow to a fraction of a second, so that a slow labeler spreads
    over all workers and a quick one is not drowned in messages. Workers run ahead of a slow task
    until their waiting results fill the memory set aside for them.
    """
    length, row_bytes = manifest.rows_per_episode, manifest.row_bytes
    tasks: deque[Future[Result]] = deque()
    running: set[Future[Result]] = set()
    task_rows, waiting_rows = 1, 0
    while start < stop or tasks:
        capacity = pool.capacity()
        has_room = waiting_rows * row_bytes < _MAX_WAITING_BYTES
        while start < stop and len(running) < capacity and has_room:
            task_bytes = min(_MAX_TASK_BYTES, MAX_RUNNING_BYTES // capacity)
            rows = min(task_rows, task_bytes // row_bytes, (stop - start) // capacity)
            end = min((start // length + max(rows // length, 1)) * length, stop)
            tasks.append(pool.submit(start, end))
            running.add(tasks[-1])
            start = end
        # The timeout lets workers that join a cluster get tasks.
        finished, running = wait(running, timeout=1.0, return_when=FIRST_COMPLETED)
        for task in finished:
            if task.exception() is None:
                columns, seconds = task.result()
                waiting_rows += count_rows(columns)
                fitting = count_rows(columns) * _TASK_S / max(seconds, 1e-6)
                task_rows = max(int(min(fitting, 2 * task_rows)), 1)
            else:
                stop = start  # the rows before the failure are still worth storing
        if tasks and tasks[0] in running:
            yield None
        while tasks and tasks[0] not in running:
            columns, _ = tasks.popleft().result()
            waiting_rows -= count_rows(columns)
            yield columns
