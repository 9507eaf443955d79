"""Worker processes on this machine, which all run one function.

They are plain subprocesses, since `multiprocessing` either runs the user's script again (spawn) or
copies its threads and file locks (fork). Loky avoids both, but its workers live on after the parent
is killed. Each of ours ends as soon as its input closes, which the system then sees to.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from typing import Any, Protocol

import cloudpickle

from mmw_gym.support import jit
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import count_cores

Work = Callable[..., Any]
Progress = Callable[[int, int], None]
"""Called with the work done and the total."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool(Protocol):
    """Somewhere to run one function."""

    def capacity(self) -> int:
        """How many unfinished tasks keep every worker busy."""

    def submit(self, *arguments: Any) -> Future[Any]: ...


def pack(work: object) -> bytes:
    """The work as bytes, with the code of whatever a script or a notebook defined."""
    try:
        return cloudpickle.dumps(work)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"an agent or a part of the env cannot be sent to workers ({error}); "
            "give its class, or use workers=1"
        ) from error


def run_all(
    tasks: Sequence[Callable[[], Any]],
    workers: int | None,
    progress: Progress | None = None,
) -> list[Any]:
    """The result of calling each task, in order. `workers=None` uses every core."""
    results: dict[int, Any] = {}
    report = progress or (lambda done, total: None)
    workers = count_workers(workers, len(tasks))
    with local_pool(lambda index: tasks[index](), workers) as pool:
        report(0, len(tasks))
        for index, result in as_finished(pool, len(tasks)):
            results[index] = result
            report(len(results), len(tasks))
    return [results[index] for index in range(len(tasks))]


def count_workers(workers: int | None, num_tasks: int) -> int:
    """By default one for each core, and never more than there are tasks."""
    workers = count_cores() if workers is None else check_int("workers", workers)
    return max(1, min(workers, num_tasks))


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


@contextmanager
def local_pool(work: Work, workers: int) -> Iterator[Pool]:
    """A pool whose `submit(*arguments)` runs `work`. A single worker is this process itself."""
    if workers == 1:
        yield _InlinePool(work)
        return
    with closing(_ProcessPool(pack(work), workers)) as pool:
        yield pool


class _InlinePool:
    def __init__(self, work: Work) -> None:
        self._work = work

    def capacity(self) -> int:
        return 1

    def submit(self, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(self._work(*arguments))
        return future


class _Worker:
    def __init__(self, packed_work: bytes, is_first: bool) -> None:
        self._unsent = [packed_work]
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({is_first})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            process_group=0,  # Ctrl-C is for the parent alone
        )

    def run(self, request: tuple[Any, ...] | Work) -> Any:
        messages, self._unsent = [*self._unsent, request], []
        try:
            for message in messages:
                pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            reply = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise ChildProcessError(
                f"a worker ended with code {self._process.wait()}; "
                "run the same command again, with fewer workers if memory ran out"
            ) from error
        if isinstance(reply, Exception):
            raise reply
        return reply

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            pass  # leaving the block closes the pipes and reaps the process


class _ProcessPool:
    def __init__(self, packed_work: bytes, workers: int) -> None:
        self._workers = [_Worker(packed_work, index == 0) for index in range(workers)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(workers)

    def capacity(self) -> int:
        return 2 * len(self._workers)

    def submit(self, *arguments: Any) -> Future[Any]:
        return self._threads.submit(self._run, arguments)

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _run(self, request: tuple[Any, ...] | Work) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(request)
        finally:
            self._idle.put(worker)


def serve(is_first: bool) -> None:
    """A worker's main loop: receive the work, then answer tasks."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not mix with the replies
    sys.stdout = sys.stderr
    if not is_first:
        jit.silence_compile_notice()
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    packed_work, work = inbox.get(), None
    with suppress(BrokenPipeError):
        while True:
            request = inbox.get()
            try:
                work = work or pickle.loads(packed_work)
                reply = pickle.dumps(request() if callable(request) else work(*request), protocol=5)
            except Exception as error:
                reply = _pack_error(error)
            replies.write(reply)
            replies.flush()
    os._exit(0)


def _listen(inbox: queue.SimpleQueue[Any]) -> None:
    try:
        with os.fdopen(os.dup(0), "rb") as requests:
            while True:
                inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def _pack_error(error: Exception) -> bytes:
    trace = "In a worker:\n" + "".join(traceback.format_exception(error))
    error.add_note(trace)
    try:
        packed = cloudpickle.dumps(error)
        pickle.loads(packed)
    except Exception:  # not every exception survives pickling
        return pickle.dumps(RuntimeError(trace))
    return packed
