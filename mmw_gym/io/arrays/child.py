"""HDF5 and MATLAB files, read in a child process.

One wrong byte can crash or hang the HDF5 library and SciPy's MAT reader, so they run in worker.py.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.io.arrays.numpy_files import MAX_DEFLATE_RATIO, check_claim
from mmw_gym.io.messages import printable, shorten
from mmw_gym.support.checks import MAX_RSS_VALUES
from mmw_gym.support.errors import InputError

_WORKER = Path(__file__).with_name("worker.py")
_PATIENCE_S = 30.0
_SLOWEST_BYTES_PER_S = 2e6
_SMALL_BYTES = 10_000_000
_MAX_MAT5_BYTES = 16 * MAX_RSS_VALUES


class _Child:
    """The worker. It starts at the first request, and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: dict[str, Any], patience_s: float) -> tuple[Any, list[np.ndarray]]:
        """The worker's answer, and the arrays that follow it."""
        pipe, command = subprocess.PIPE, [sys.executable, "-P", str(_WORKER)]
        process = self._process = self._process or subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        assert process.stdin
        assert process.stdout
        timer = threading.Timer(patience_s, process.kill)
        timer.start()
        try:
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            answer = json.loads(process.stdout.readline())
            arrays = [
                np.ndarray(shape, dtype, process.stdout.read(size_bytes))
                for shape, dtype, size_bytes in answer.get("arrays", ())
            ]
        except (OSError, TypeError, ValueError) as error:  # the answer broke off
            cause = "got stuck in it" if timer.finished.wait(0.1) else "crashed"
            self.close()
            raise InputError(f"the file is damaged (the library that reads it {cause})") from error
        finally:
            timer.cancel()
        if "error" in answer:
            raise InputError(f"the file is damaged or unreadable ({shorten(answer['error'])})")
        return answer, arrays

    def close(self) -> None:
        if self._process is not None:
            with suppress(BrokenPipeError), self._process:
                self._process.kill()
            self._process = None


_shared: ContextVar[_Child | None] = ContextVar("child", default=None)


@contextmanager
def one_child() -> Iterator[_Child]:
    """All files read in this block share one child, which takes about 0.4 s to start."""
    if child := _shared.get():
        yield child
        return
    token = _shared.set(child := _Child())
    try:
        yield child
    finally:
        _shared.reset(token)
        child.close()


class ChildFile:
    """An `ArrayFile` of HDF5 or MATLAB. A struct's field is called "struct.field"."""

    def __init__(self, path: Path, kind: str) -> None:
        self.kind, self._size_bytes = kind, path.stat().st_size
        if kind == "MATLAB 5" and self._size_bytes > _MAX_MAT5_BYTES:
            raise InputError(f"it is past the size limit of {_MAX_MAT5_BYTES:,} bytes")
        self._most_bytes = max(_SMALL_BYTES, MAX_DEFLATE_RATIO * self._size_bytes)
        self._request = {"file": str(path.resolve()), "kind": kind, "most_values": MAX_RSS_VALUES}
        entries = self._ask(None, 10 * self._size_bytes)[0]["entries"]
        self._entries = {printable(name): entry for name, entry in entries.items()}
        self.shapes = {name: tuple(e["shape"]) for name, e in self._entries.items() if "shape" in e}
        self.skipped = {name: e["skipped"] for name, e in self._entries.items() if "skipped" in e}
        if any(entry.get("is_octave") for entry in entries.values()):
            self.kind = "Octave HDF5"

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]:
        for name in names:
            check_claim(name, self.shapes[name])
            if self._entries[name].get("is_elsewhere"):
                raise InputError(f"{name} is stored in other files, which are never opened")
            if self._entries[name]["bytes"] > self._most_bytes:
                raise InputError(f"the file is too small for {name} of shape {self.shapes[name]}")
        entries = [self._entries[name] for name in names]
        _, arrays = self._ask(entries, self._size_bytes + sum(entry["bytes"] for entry in entries))
        return dict(zip(names, arrays, strict=True))

    def read_cells(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A MAT 5 cell array of matrices, each perhaps the one field of a struct.

        Returns:
            The number of columns in each, and all of them side by side.
        """
        if self.kind != "MATLAB 5" or self.skipped.get(name) != "cell":
            raise InputError(f"it has no cell array called {name}, saved with -v7")
        _, (counts, matrix) = self._ask([self._entries[name]], 100 * self._size_bytes)
        return counts, matrix

    def _ask(self, entries: list[Any] | None, work_bytes: int) -> tuple[Any, list[np.ndarray]]:
        with one_child() as child:
            request = self._request | {"read": entries, "most_bytes": self._most_bytes}
            return child.ask(request, _PATIENCE_S + work_bytes / _SLOWEST_BYTES_PER_S)
