"""A value as it is at one moment: copies on demand, and a digest that tells it from others."""

import copy
import hashlib
import io
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import numpy as np
from numba.extending import is_jitted

from mmw_agents.parallel.copying import Copier, Namespace, StrictLoader, goes_by_name, is_users
from mmw_agents.parallel.sources import file_checksum

Value = TypeVar("Value")

_PLAIN = (int, float, complex, bool, str, range, type(None), type(...))
_NO_EFFECT = {"__module__", "__doc__", "__annotations__", "__firstlineno__", "__imports__"}
_NO_EFFECT |= {"__name__", "__file__", "__package__", "__path__"}
_NO_INPUT = (".py", ".log")  # code counts as it was loaded, and a log is output


class Snapshot(Generic[Value]):
    """Freezes `value`, with the user's code and the globals that this code reads.

    Attributes:
        obstacle: Why the value cannot leave this process, or None if it can.
        has_user_code: Whether it holds any function, class or module that is not a library's.
        contents: What it holds, to tell it from others.
    """

    def __init__(self, value: Value) -> None:
        self.obstacle: str | None = None
        self.has_user_code, file = True, io.BytesIO()
        try:
            copier = Copier(file)
            copier.dump(value)
            self._packed, self.has_user_code = file.getvalue(), copier.has_user_code
            StrictLoader(io.BytesIO(self._packed)).load()
        except Exception as error:
            self.obstacle, self._kept = str(error).partition("\n")[0], _deep_copy(value)
        self.contents = Contents(value)

    def thaw(self) -> Value:
        """A copy that shares nothing with any other, unless there is an `obstacle`."""
        return pickle.loads(self._packed) if self.obstacle is None else _deep_copy(self._kept)


class Contents:
    """All that a value's behaviour depends on, as far as that can be seen.

    Attributes:
        digest: SHA-256 of its code and state, which is equal in every process. Where a part
            cannot be read, it is a random text that matches no other.
        files: The checksum of each file that a text or a path in it names.
        libraries: The version of each package that it uses by name.
    """

    def __init__(self, value: object) -> None:
        self.libraries: dict[str, str] = {}
        self._copier, self._texts = Copier(io.BytesIO()), set[str]()
        try:
            self.digest = self._walk(value)
        except Exception:
            self.digest = uuid.uuid4().hex
        self._stamps = {path: _stamp(path) for path in self._named_files()}
        self.files = {path: file_checksum(path) for path in self._stamps}
        del self._copier, self._texts

    def key(self) -> str:
        """One checksum of all three."""
        facts = self.digest, list(self.files.values()), sorted(self.libraries.items())
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def changed_files(self) -> list[Path]:
        """Those of `files` that have been written to since."""
        return [path for path, stamp in self._stamps.items() if _stamp(path) != stamp]

    def _walk(self, root: object) -> str:
        digest, waiting = hashlib.sha256(), [root]
        seen: dict[int, tuple[int, object]] = {}  # each is kept alive, or another could get its id
        while waiting:
            value = waiting.pop()
            if (text := self._as_text(value)) is not None:
                digest.update(f"{text},".encode(errors="backslashreplace"))
            elif id(value) in seen and type(value) not in (tuple, frozenset, CodeType):
                digest.update(f"@{seen[id(value)][0]},".encode())
            else:
                if type(value) not in (tuple, frozenset, CodeType):
                    seen[id(value)] = len(seen), value
                parts = self._parts(value)
                waiting += [*parts, len(parts), f"<{type(value).__name__}>"]
        return digest.hexdigest()

    def _as_text(self, value: Any) -> str | None:
        if isinstance(value, Path) or type(value) is str:
            self._texts.add(str(value))
        if type(value) in _PLAIN or isinstance(value, Path | np.dtype | np.generic):
            return repr(value)
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, ModuleType) and not is_users(value):
            name = value.__name__
        elif isinstance(value, type | FunctionType) and goes_by_name(value):
            name = f"{value.__module__}.{value.__qualname__}"
        else:
            return "namespace" if isinstance(value, Namespace) else None
        package = name.partition(".")[0]
        self.libraries[package] = str(getattr(sys.modules.get(package), "__version__", ""))
        return name

    def _parts(self, value: Any) -> list[Any]:
        torch = sys.modules.get("torch")
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return [x for x in value.items() if type(x[0]) is not str or x[0] not in _NO_EFFECT]
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [value.shape, value.dtype, value.tobytes()]
        if isinstance(value, CodeType):  # not its file or its lines
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_argcount
            return [value.co_code, value.co_exceptiontable, value.co_consts, names]
        if torch and isinstance(value, torch.Tensor):  # its pickle holds a memory address
            raw = value.detach().cpu().contiguous().reshape(-1).view(torch.uint8)
            return [tuple(value.shape), str(value.dtype), raw.numpy()]
        if is_jitted(value):  # its pickle holds a random name
            return [value.py_func, value.targetoptions]
        reduced = self._copier.reducer_override(value)
        if reduced is NotImplemented:
            reducer = self._copier.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [getattr(value, "__module__", None), reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _named_files(self) -> list[Path]:
        """In the working folder, or beside a module of the user's."""
        places = (each.identity.get("__file__") for each in self._copier.namespaces.values())
        folders = {Path.cwd(), *(Path(place).resolve().parent for place in places if place)}
        texts = [text for text in self._texts if len(text) < 1000 and not text.endswith(_NO_INPUT)]
        # Unlike pathlib's, these two functions take any text.
        paths = {each / os.path.expanduser(x) for x in texts for each in folders}  # noqa: PTH111
        return sorted(p for p in paths if os.path.isfile(p) and os.access(p, os.R_OK))  # noqa: PTH113


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None


def _deep_copy(value: Value) -> Value:
    try:
        return copy.deepcopy(value)
    except Exception:
        return value
