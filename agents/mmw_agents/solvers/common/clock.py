"""The clock of time limits. It stands still while numba compiles, so a first solve is no worse."""

import threading
import time

from numba.core import event


class _Pauses(event.Listener, threading.local):
    """A thread's time in numba's compiler lock, which it takes to load a kernel too."""

    depth = 0
    began_s = total_s = 0.0

    def on_start(self, started: event.Event) -> None:
        if self.depth == 0:
            self.began_s = time.perf_counter()
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        if self.depth == 1:
            self.total_s += time.perf_counter() - self.began_s
        self.depth = max(self.depth - 1, 0)  # this module may be imported in mid-compile


_pauses = _Pauses()
event.register("numba:compiler_lock", _pauses)


def now_s() -> float:
    """Seconds from an arbitrary start, which differs between threads."""
    return time.perf_counter() - _pauses.total_s
