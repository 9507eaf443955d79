"""Runs a compiled loop in chunks, so that Ctrl-C, a time limit and a record all get their turn."""

import math
from collections.abc import Callable

import numpy as np

from mmw_agents.solvers.common import clock
from mmw_gym.support.checks import check_bool, check_float

Advance = Callable[[int, int], tuple[int, float]]
"""`advance(done, stop)` resumes a loop that has run `done` iterations and runs it up to `stop`.

It returns the count reached, and the best value so far in bit/s. The count is below `stop` only if
the loop has ended, and may pass it if the loop runs in turns of its own. Chunks are sized by the
clock, so the loop must not depend on where they fall.
"""

UNLIMITED = 2**62
_CHUNK_S = 0.02
_MAX_CHUNK_GROWTH = 8
_RECORD_GROWTH = 1.05


class Budget:
    """The options that all iterative solvers share.

    Args:
        time_limit_s: Stop about this long after the solve began, even with iterations left.
            Compiling does not count. It lifts a default count of iterations, save for the few of
            NGUB1 and FPLinQ.
        record: Fill `Solution.history` at iteration 0, at counts about 5 % apart, and at the end.
    """

    def __init__(self, time_limit_s: float | None = None, record: bool = False) -> None:
        self.time_limit_s = math.inf
        if time_limit_s is not None:
            self.time_limit_s = check_float("time_limit_s", time_limit_s, positive=True)
        self.record = check_bool("record", record)

    def iterations(self, given: int | None, default: int) -> int:
        """The count a user gave, or else `default`, which a time limit replaces."""
        if given is not None:
            return given
        return default if self.time_limit_s == math.inf else UNLIMITED

    def run(
        self, advance: Advance, iterations: int, began_s: float | None = None
    ) -> tuple[int, np.ndarray | None]:
        """Call `advance` until `iterations` are spent, it ends, or time is up.

        `began_s` is `clock.now_s()` at the start of the solve, if set-up is to count.
        Returns the iterations done and the history `[K, 2]`, or None without `record`.
        """
        now_s = clock.now_s()
        deadline_s = (now_s if began_s is None else began_s) + self.time_limit_s
        rows = [advance(0, 0)] if self.record else []
        done, chunk, is_over = 0, 1, iterations == 0
        while not is_over:
            checkpoint = int(rows[-1][0] * _RECORD_GROWTH) + 1 if self.record else iterations
            stop = min(done + chunk, checkpoint, iterations)
            reached, best_bps = advance(done, stop)
            before_s, now_s = now_s, clock.now_s()
            is_over = reached < stop or reached >= iterations or now_s >= deadline_s
            if self.record and (is_over or reached >= checkpoint):
                if rows[-1][0] == reached:
                    rows.pop()
                rows.append((reached, best_bps))
            per_s = (reached - done) / max(now_s - before_s, 1e-9)
            fitting = int(per_s * min(_CHUNK_S, deadline_s - now_s))
            done, chunk = reached, max(1, min(fitting, chunk * _MAX_CHUNK_GROWTH))
        return done, np.array(rows, dtype=np.float64) if self.record else None
