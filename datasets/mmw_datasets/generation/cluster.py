"""Workers of a Dask cluster. They need mmw-gym installed, and no disk in common with anything."""

import pickle
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed.client import ClosedClientError

import mmw_gym
from mmw_agents.workers import pack
from mmw_datasets.generation.dispatch import Pool, Result, run_task
from mmw_datasets.generation.labels import Labeler
from mmw_datasets.generation.sampling import Job, Sampler
from mmw_gym.support.errors import InputError

_RECOUNT_S = 2.0


@contextmanager
def cluster_pool(job: Job, client: Any, log: Callable[[str], None]) -> Iterator[Pool]:
    """A pool on `client`, which is left open, or on the scheduler at that address."""
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        elif not isinstance(client, Client):
            raise InputError(f"client must be a distributed.Client or an address, got {client!r}")
        pool = _ClusterPool(job, client)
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
    def __init__(self, job: Job, client: Any) -> None:
        self._client, self._name = client, f"mmw-{uuid.uuid4().hex}"
        client.register_plugin(_JobCarrier(job), name=self._name)
        self._unfinished: set[Any] = set()
        self._threads, self._counted_at_s = 0, -_RECOUNT_S

    def capacity(self) -> int:
        if time.monotonic() > self._counted_at_s + _RECOUNT_S:
            with _explain_loss(OSError, RuntimeError):
                self._threads = sum(self._client.nthreads().values())
            self._counted_at_s = time.monotonic()
        return 2 * self._threads + 2  # spare tasks make an adaptive cluster grow

    def submit(self, start: int, stop: int) -> Future[Result]:
        # Dask's own executor fails a task whose worker dies just as the result is fetched.
        local: Future[Result] = Future()

        def fetch(remote: Any) -> None:
            try:
                local.set_result(remote.result())
            except BaseException as error:
                local.set_exception(error)
            self._unfinished.discard(remote)

        remote = self._client.submit(label_rows, self._name, start, stop, pure=False)
        self._unfinished.add(remote)
        remote.add_done_callback(fetch)
        return local

    def close(self) -> None:
        # A cluster that is gone has nothing to tidy, and must not hide the error that says so.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._unfinished))
                self._client.unregister_worker_plugin(self._name)


class _JobCarrier(WorkerPlugin):
    """Brings the job and its labelers' files to each worker once, also to those that join later."""

    def __init__(self, job: Job) -> None:
        self.version, self.packed_job = mmw_gym.__version__, pack(job)
        paths = [agent.path for agent in [*job.labelers, job.driver] if agent and agent.path]
        self.files = {
            str(Path(str(number), file.relative_to(path.parent))): file.read_bytes()
            for number, path in enumerate(paths)
            for file in [path, *path.rglob("*")]
            if file.is_file()
        }
        self.numbers = {str(path): number for number, path in enumerate(paths)}
        self._sampler: Sampler | None = None

    def setup(self, worker: Any) -> None:
        self.folder = Path(worker.local_directory, f"mmw-{uuid.uuid4().hex}")
        for name, content in self.files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)

    def teardown(self, worker: Any) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def sampler(self) -> Sampler:
        """Unpacked inside a task, so that a failure reaches the user and spares the worker."""
        if self.version != mmw_gym.__version__:
            raise InputError(
                f"a worker has mmw-gym {mmw_gym.__version__} and the client {self.version}; "
                "install the same release on both"
            )
        if self._sampler is None:
            job = pickle.loads(self.packed_job)
            labelers = [self._relocate(labeler) for labeler in job.labelers]
            driver = job.driver and self._relocate(job.driver)
            self._sampler = Sampler(replace(job, labelers=labelers, driver=driver))
        return self._sampler

    def _relocate(self, labeler: Labeler) -> Labeler:
        if labeler.path is None:
            return labeler
        number = self.numbers[str(labeler.path)]
        return replace(labeler, path=self.folder / str(number) / labeler.path.name)


def label_rows(plugin_name: str, start: int, stop: int) -> Result:
    carrier: Any = get_worker().plugins[plugin_name]
    return run_task(carrier.sampler(), start, stop)
