"""The one way this project compiles a hot loop."""

import hashlib
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import caching, event, registry

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile with numba on first use, cache on disk and release the GIL.

    Numba caches beside the source or, for a read-only install, in the user's cache folder.
    Division by zero follows NumPy, which spares a branch and lets loops vectorise.
    """

    def compile_lazily(plain: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(plain)
        if compiled is not plain:  # under NUMBA_DISABLE_JIT it is
            with suppress(RuntimeError):  # no folder at all is writable
                compiled._cache = _SourceCache(plain)
            if options.get("no_cpython_wrapper"):
                compiled.__class__ = _InnerKernel
        return cast(Function, compiled)

    return compile_lazily if function is None else compile_lazily(function)


_NO_WRAPPERS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
in_place_kernel = kernel(_nrt=False)
"""For loops that allocate nothing. Without reference counts, tuples of arrays pass for free."""
inner_kernel = kernel(**_NO_WRAPPERS)
"""The same for loops that only other kernels call, which compile much faster without wrappers."""
inlined_kernel = kernel(forceinline=True, **_NO_WRAPPERS)
"""An `inner_kernel` so short that passing its arguments would cost more than running it."""


class _InnerKernel(registry.CPUDispatcher):
    """Its machine code has no entry for Python, so a call from Python runs the source."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


class _SourceCache(caching.FunctionCache):
    """Numba watches only a kernel's own file, though it bakes in callees and constants too."""

    def __init__(self, plain: Callable[..., Any]) -> None:
        super().__init__(plain)
        digest = _source_digest(sys.modules[plain.__module__])
        name = f"{self._impl.filename_base}-{digest}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, digest)


@cache
def _source_digest(module: ModuleType) -> str:
    """Of the module's source, the constants that it imports, and our modules that it draws on."""
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for name, value in vars(module).items():
        origin = value.__name__ if type(value) is ModuleType else getattr(value, "__module__", "")
        if isinstance(value, int | float | tuple | np.ndarray | np.generic | np.dtype):
            digest.update(name.encode() + pickle.dumps(value, protocol=5))
        elif str(origin).startswith("mmw_") and origin != module.__name__:
            digest.update(_source_digest(sys.modules[origin]).encode())
    return digest.hexdigest()[:16]


def silence_compile_notice() -> None:
    """For worker processes: one of them saying so is enough."""
    _CompileNotice.told = True


class _CompileNotice(event.Listener):
    """Explains the first run's pause. Numba sends the event only on a cache miss."""

    told = False

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("mmw_")
        if is_ours and not self.told and multiprocessing.parent_process() is None:
            self.told = True
            print("mmw-gym: compiling fast loops (first use only, then cached)", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add once compiled."""


event.register("numba:compile", _CompileNotice())
