"""Compiled code on disk, under names that change with all that went into it."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching


class _SourceCache(caching.FunctionCache):
    """Numba watches only a kernel's own file, though it bakes in callees and constants too."""

    def __init__(self, plain: Callable[..., Any], digest: str, role: str) -> None:
        super().__init__(plain)
        name = f"{self._impl.filename_base}-{digest}-{role}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, digest)
        self.lock_path = Path(self.cache_path, f"{name}.lock")

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(signature, compiled)


def open_cache(plain: Callable[..., Any], role: str) -> Any:
    """None if the function has no source file, no folder is writable, or numba's cache differs."""
    if digest := digest_of(plain):
        with suppress(RuntimeError, AttributeError, TypeError):
            return _SourceCache(plain, digest, role)
    return None


def digest_of(plain: Callable[..., Any]) -> str | None:
    """Fixed at the first call, so call it on import: the files may change before a compile."""
    with suppress(KeyError, AttributeError, OSError):
        return _source_digest(sys.modules[plain.__module__])
    return None


@cache
def _compiler_digest() -> bytes:
    files = sorted(Path(__file__).parent.glob("*.py"))
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(numba.__version__.encode() + sources).digest()


@cache
def _source_digest(module: ModuleType) -> str:
    """Of the module's source, the constants that it imports, and our modules that it draws on."""
    digest = hashlib.sha256(_compiler_digest() + Path(str(module.__file__)).read_bytes())
    for name, value in vars(module).items():
        origin = value.__name__ if type(value) is ModuleType else getattr(value, "__module__", "")
        if isinstance(value, int | float | tuple | np.ndarray | np.generic | np.dtype):
            digest.update(name.encode() + pickle.dumps(value, protocol=5))
        elif str(origin).startswith("mmw_") and origin != module.__name__:
            digest.update(_source_digest(sys.modules[origin]).encode())
    return digest.hexdigest()[:16]
