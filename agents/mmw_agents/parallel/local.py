"""Workers on this machine: this process itself, or loky's processes.

Loky neither runs the user's script again, as `multiprocessing` does when it spawns, nor copies the
script's threads and file locks, as it does when it forks.
"""

import importlib
import os
import pickle
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Protocol

import cloudpickle

from mmw_gym.support import jit

Work = Callable[..., Any]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_worker: dict[str, Any] = {}
"""In a worker, its work."""


class Pool(Protocol):
    """Somewhere to run one function."""

    def capacity(self) -> int:
        """How many unfinished tasks keep every worker busy."""

    def submit(self, *arguments: Any) -> Future[Any]: ...


class InlinePool:
    """Runs each task as it is submitted."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def capacity(self) -> int:
        return 1

    def submit(self, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(self._work(*arguments))
        return future


@contextmanager
def process_pool(packed_work: bytes, workers: int) -> Iterator[Pool]:
    """Processes that end with the block, or with this process if that is killed."""
    from loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

    # Defined here, it travels as code, and so runs before the slow import of this package.
    def start(parent: int, home: str, packed_work: bytes) -> None:
        import signal
        import sys
        import threading
        import time

        def watch() -> None:
            while os.getppid() == parent:
                time.sleep(0.1)
            os._exit(0)

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent alone
        threading.Thread(target=watch, daemon=True).start()
        os.dup2(2, 1)  # what a solver prints must not mix with a command's JSON
        sys.stdout = sys.stderr
        importlib.import_module(home)._worker["packed"] = packed_work

    # Loky replaces a worker whose memory has grown, as it does by compiling.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    settings = {name: os.environ.get(name, one) for name, one in _ONE_THREAD.items()}
    executor = ProcessPoolExecutor(
        workers, initializer=start, initargs=(os.getpid(), __name__, packed_work), env=settings
    )
    try:
        yield _ProcessPool(executor, workers)
    except TerminatedWorkerError as error:
        raise ChildProcessError(
            "a worker ended abruptly; run the same command again, with fewer workers if memory "
            "ran out"
        ) from error
    finally:
        executor.shutdown(kill_workers=True)


class _ProcessPool:
    def __init__(self, executor: Any, workers: int) -> None:
        self._executor, self._workers, self._is_first = executor, workers, True

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, *arguments: Any) -> Future[Any]:
        is_first, self._is_first = self._is_first, False
        return self._executor.submit(_run, is_first, arguments)


def _run(is_first: bool, arguments: tuple[Any, ...]) -> Any:
    try:
        if "work" not in _worker:
            jit.set_compile_notice(is_first)  # one worker saying so is enough
            _worker["work"] = pickle.loads(_worker["packed"])
        return _worker["work"](*arguments)
    except Exception as error:
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:  # not every exception survives pickling
            raise RuntimeError("".join(traceback.format_exception(error))) from None
        raise
