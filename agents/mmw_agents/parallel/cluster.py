"""Workers of a Dask cluster. They need mmw-gym installed, and no disk in common with anything."""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed import Future as RemoteFuture
from distributed.client import ClosedClientError

import mmw_gym
from mmw_agents.parallel.local import Pool, Work
from mmw_gym.support.errors import InputError

_RECOUNT_S = 2.0
_LAST_FETCH_S = 10.0
_TASKS_PER_THREAD = 32
"""An adaptive cluster grows only while each thread has over 5 s of work; at 0.4 s a task, 13 s."""


@contextmanager
def cluster_pool(
    packed_work: bytes,
    client: Client | str,
    log: Callable[[str], None],
    max_tasks: int,
) -> Iterator[Pool]:
    """A pool on `client`, which is left open, or on the scheduler at that address."""
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        if not isinstance(client, Client):
            raise InputError(f"client must be a distributed.Client or an address, got {client!r}")
        pool = _ClusterPool(packed_work, client, max_tasks)
        stack.callback(pool.close)
        threads = sum(client.nthreads().values())
        log(f"The cluster has {threads} worker threads." if threads else "Waiting for workers.")
        with _explain_loss(KilledWorker, CancelledError, ClosedClientError):
            yield pool


@contextmanager
def _explain_loss(*kinds: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        raise ConnectionError(
            f"the Dask cluster failed ({error}); run the same command to resume"
        ) from error


def _connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from error


class _ClusterPool:
    def __init__(self, packed_work: bytes, client: Client, max_tasks: int) -> None:
        self._client, self._name = client, f"mmw-{uuid.uuid4().hex}"
        carrier, self._run_task = _standalone(packed_work, self._name, mmw_gym.__version__)
        client.register_plugin(carrier, name=self._name)
        self._max_tasks = max_tasks
        self._unfinished: set[RemoteFuture] = set()
        self._fetching, self._is_closed = threading.Lock(), False
        self._threads, self._counted_at_s = 0, -_RECOUNT_S

    def capacity(self) -> int:
        if time.monotonic() > self._counted_at_s + _RECOUNT_S:
            with _explain_loss(OSError, RuntimeError):
                self._threads = sum(self._client.nthreads().values())
            self._counted_at_s = time.monotonic()
        return max(2 * self._threads + 2, min(_TASKS_PER_THREAD * self._threads, self._max_tasks))

    def submit(self, *arguments: Any) -> Future[Any]:
        # Dask's own executor fails a task whose worker dies just as the result is fetched.
        local: Future[Any] = Future()

        def fetch(remote: RemoteFuture) -> None:
            try:
                with self._fetching:
                    if not self._is_closed:
                        local.set_result(remote.result())
            except ImportError as error:
                advice = f"install mmw-gym {mmw_gym.__version__} and what the agents import"
                local.set_exception(InputError(f"{error}; {advice} on every worker"))
            except BaseException as error:
                local.set_exception(error)
            self._unfinished.discard(remote)

        remote = self._client.submit(self._run_task, *arguments, pure=False)
        self._unfinished.add(remote)
        remote.add_done_callback(fetch)
        return local

    def close(self) -> None:
        self._is_closed = True
        # A cluster that is gone has nothing to tidy, and must not hide the error that says so.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._unfinished))
                self._client.unregister_worker_plugin(self._name)
        # A fetch that outlives its client never returns, and blocks Dask's one callback thread.
        if self._fetching.acquire(timeout=_LAST_FETCH_S):
            self._fetching.release()


def _standalone(packed_work: bytes, name: str, version: str) -> tuple[WorkerPlugin, Work]:
    """A plugin that brings the job to each worker, also to late ones, and the task that uses it.

    Local definitions travel as code, so both load without mmw-gym: the scheduler does not need
    it, and a worker that lacks it can say so, where it would otherwise fail to join.
    """

    class Carrier(WorkerPlugin):
        work: Work | None = None

        def run(self, *arguments: object) -> object:
            if self.work is None:
                from mmw_gym import __version__

                if __version__ != version:
                    raise ImportError(f"it has mmw-gym {__version__}")
                self.work = pickle.loads(packed_work)
            return self.work(*arguments)

    def run_task(*arguments: object) -> object:
        worker: Any = get_worker()
        try:
            return worker.plugins[name].run(*arguments)
        except ImportError as error:
            raise ImportError(f"the Dask worker {worker.address} cannot work: {error}") from None

    return Carrier(), run_task
