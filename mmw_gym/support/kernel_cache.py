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

    def __init__(self, plain: Callable[..., Any], digest: str) -> None:
        super().__init__(plain)
        self._digest = digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._name_files(signature, context.codegen())
        with suppress(Exception):  # a damaged file, as after a power cut, is compiled again
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._name_files(signature, compiled.codegen)
        with suppress(OSError):  # a full disk costs only the next run's time
            self.flush()  # the index may be damaged
            super().save_overload(signature, compiled)

    def _name_files(self, signature: Any, codegen: Any) -> None:
        """Each signature has its own index. In a shared one, two workers can take one number."""
        key = f"{self._digest}{self._index_key(signature, codegen)}"
        name = f"{self._impl.filename_base}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._digest)


def open_cache(plain: Callable[..., Any]) -> Any:
    """None if the function has no source file, no folder is writable, or numba's cache differs.

    Call it on import, since the files may change before a compile.
    """
    with suppress(KeyError, OSError, RuntimeError, AttributeError, TypeError):
        return _SourceCache(plain, _source_digest(sys.modules[plain.__module__]))
    return None


@cache
def _source_digest(module: ModuleType) -> str:
    """Of the module's source, the constants that it imports, and our modules that it draws on."""
    digest = hashlib.sha256(numba.__version__.encode() + Path(str(module.__file__)).read_bytes())
    for name, value in vars(module).items():
        origin = value.__name__ if type(value) is ModuleType else getattr(value, "__module__", "")
        if isinstance(value, int | float | tuple | np.ndarray | np.generic | np.dtype):
            digest.update(name.encode() + pickle.dumps(value, protocol=5))
        elif str(origin).startswith("mmw_") and origin != module.__name__:
            digest.update(_source_digest(sys.modules[origin]).encode())
    return digest.hexdigest()[:16]
