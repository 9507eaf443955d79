"""The one way to spread work: over this machine's cores, or over a Dask cluster."""

import multiprocessing
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle

from mmw_agents.parallel.local import InlinePool, Pool, Work, process_pool
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import count_cores, require

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | str"
"""A `distributed.Client`, or the address of a Dask scheduler."""
Progress = Callable[[int, int], None]
"""Called with the work done and the total."""
Log = Callable[[str], None]
"""Called with a remark for the user."""

_MAX_WORKERS = 1024
_STALL_S = 60.0


def count_workers(workers: int | None, client: "Cluster | None" = None) -> int:
    """The checked number of processes; by default one for each core."""
    if client is not None and workers is not None:
        raise InputError("a Dask cluster brings its own workers; give workers or a cluster")
    return count_cores() if workers is None else check_int("workers", workers, 1, _MAX_WORKERS)


@contextmanager
def open_pool(
    work: Work,
    workers: int,
    client: "Cluster | None" = None,
    log: Log | None = None,
    max_tasks: int = sys.maxsize,
) -> Iterator[Pool]:
    """A pool whose `submit(*arguments)` runs `work`. A single worker is this process itself.

    Args:
        log: Also hears when work has stalled. Without it, that is a warning.
        max_tasks: Bounds the tasks that wait on a cluster, but never below what keeps it busy.
    """
    opening: AbstractContextManager[Pool]
    if client is not None:
        require("distributed", "dask")
        from mmw_agents.parallel.cluster import cluster_pool

        opening = cluster_pool(cloudpickle.dumps(work), client, log or (lambda _: None), max_tasks)
    elif workers == 1 or multiprocessing.current_process().daemon:  # which may have no children
        opening = nullcontext(InlinePool(work))
    else:
        opening = process_pool(cloudpickle.dumps(work), workers)
    with opening as pool:
        watched = _WatchedPool(pool, log or warnings.warn)
        try:
            yield watched
        except Exception as error:
            _restore_class(error)
            raise
        finally:
            watched.closed.set()


def as_finished(pool: Pool, count: int) -> Iterator[tuple[int, Any]]:
    """Submit each index below `count`, and yield it with its result. A failure stops the rest."""
    running: dict[Future[Any], int] = {}
    submitted = 0
    while submitted < count or running:
        while submitted < count and len(running) < pool.capacity():
            running[pool.submit(submitted)] = submitted
            submitted += 1
        # The timeout lets workers that join a cluster get tasks.
        for finished in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            yield running.pop(finished), finished.result()


class _WatchedPool:
    """Says so when no task has finished for long, and again each time that the wait has doubled."""

    def __init__(self, pool: Pool, log: Log) -> None:
        self._pool, self._log, self.capacity = pool, log, pool.capacity
        self._finished_at_s, self.closed = time.monotonic(), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, *arguments: Any) -> Future[Any]:
        future = self._pool.submit(*arguments)
        future.add_done_callback(lambda _: setattr(self, "_finished_at_s", time.monotonic()))
        return future

    def _watch(self) -> None:
        patience_s = _STALL_S
        while not self.closed.wait(self._finished_at_s + patience_s - time.monotonic()):
            if (waited_s := time.monotonic() - self._finished_at_s) >= patience_s:
                self._log(
                    f"Still running, with no new result for {waited_s:.0f} s. That is usual for a "
                    "slow agent, but it may also be stuck."
                )
                patience_s *= 2


def _restore_class(error: Exception) -> None:
    """A copied agent raises a copy of its own error class, which the caller could not catch."""
    kind = type(error)
    original = getattr(sys.modules.get(kind.__module__), kind.__qualname__, kind)
    with suppress(TypeError):
        error.__class__ = original
