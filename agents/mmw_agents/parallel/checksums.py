"""Tells one live object from another, so that work never resumes with a different one."""

import hashlib
import os
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from logging import Logger
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

OBJECT_PREFIX = "object:"
_SCALAR = int | float | complex | str | bytes | range | os.PathLike | np.generic | None
_CONTAINER = list | tuple | deque | set | frozenset | Mapping | np.ndarray
_SETTING = _SCALAR | tuple | np.ndarray | partial | FunctionType
"""The globals and class attributes that count. Others tend to be caches, logs and files."""


def object_name(value: object) -> str:
    """An object's class or function, and its public numbers and texts."""
    public = sorted(_public(value).items())
    plain = [f"{key}={item!r}" for key, item in public if isinstance(item, int | float | str)]
    name = getattr(value, "__qualname__", type(value).__qualname__)
    return OBJECT_PREFIX + (f"{name}({', '.join(plain)})" if plain else name)


def is_plain(value: object) -> bool:
    """Whether `object_name` alone may stand for it, as it must where no checksum was stored."""
    if isinstance(value, FunctionType):
        return value.__closure__ is None and value.__name__ != "<lambda>"
    has_data = any(isinstance(item, _CONTAINER) for item in _public(value).values())
    return not has_data and not isinstance(value, partial | MethodType)


def object_checksum(root: object) -> str:
    """SHA-256 of code, arguments and attributes. Unlike a pickle, it is equal in every process."""
    digest, waiting, seen = hashlib.sha256(), [root], {}
    while waiting:
        value = waiting.pop()
        if isinstance(value, _SCALAR):
            digest.update(f"{value!r},".encode())
        elif isinstance(value, tuple) or id(value) not in seen:
            seen[id(value)] = value  # kept alive, or its id could pass to another
            parts = list(_parts(value))
            waiting += [*parts, len(parts), type(value).__qualname__]
    return digest.hexdigest()


def _public(value: object) -> dict[str, object]:
    return {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}


def _parts(value: Any) -> Iterable[object]:
    match value:
        case np.ndarray() if not value.dtype.hasobject:
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
        case Mapping():
            return sorted(value.items(), key=lambda item: item[0] if type(item[0]) is str else "")
        case set() | frozenset():
            return sorted(value, key=repr)
        case list() | tuple() | deque():
            return value
        case partial():
            return value.func, value.args, value.keywords
        case MethodType():
            return value.__func__, value.__self__
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case FunctionType():
            return value.__code__, value.__defaults__, value.__kwdefaults__, _captured(value)
        case type() if value.__module__ == "__main__" or "<locals>" in value.__qualname__:
            members = (v for k, v in vars(value).items() if k[0] != "_" or callable(v))
            return *value.__bases__, *(v for v in members if isinstance(v, _SETTING))
        case type() | ModuleType() | Logger():
            return [getattr(value, "__name__", None)]
    if hasattr(type(value), "tolist"):  # a tensor
        return [repr(value.tolist())]
    # A compiled or cached function counts as the function that it wraps.
    wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
    return type(value), wrapped or object.__getstate__(value)


def _captured(function: FunctionType) -> list[object]:
    """The settings that a function reads from its own module, and its closure."""
    named = map(function.__globals__.get, function.__code__.co_names)
    captured: list[object] = [
        value
        for value in named
        if isinstance(value, _SETTING)
        and (not isinstance(value, FunctionType) or value.__module__ == function.__module__)
    ]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the cell is empty
            captured.append(cell.cell_contents)
    return captured
