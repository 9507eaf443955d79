"""Lets one process compile a kernel while the others wait for its result."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_PATIENCE_S = 30.0
"""No kernel compiles for so long. Whoever holds its lock has probably been suspended."""
_out_of_patience = threading.Event()


@contextmanager
def alone_among_processes(lock_path: Path) -> Iterator[None]:
    """Wait for any other process in this block. The system unlocks when a holder is killed.

    The lock only saves work, so the block runs without it wherever it cannot be had. Callers lock
    before their callees, so no two processes wait for each other.
    """
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            _wait_for_lock(stack.enter_context(lock_path.open("ab")))
        yield


def _wait_for_lock(file: IO[bytes]) -> None:
    import fcntl  # Windows has none

    deadline = time.monotonic() + _PATIENCE_S
    while True:
        with suppress(BlockingIOError, PermissionError):  # either means that it is taken
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        if time.monotonic() > deadline:
            _out_of_patience.set()  # for good, since the holder has the callees' locks too
        if _out_of_patience.wait(0.01):
            return
