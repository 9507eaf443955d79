"""The one way this project compiles a hot loop."""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event, registry

from mmw_gym.support.kernel_cache import open_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Left unset, these three would be taken from whichever caller happened to compile first.
    "fastmath": False,
    "forceinline": False,
    "_nrt": True,
}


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
        return cast(Function, _declare(plain, **_OPTIONS | options))

    return compile_lazily if function is None else compile_lazily(function)


in_place_kernel = kernel(_nrt=False)
"""For loops that allocate nothing. Without reference counts, tuples of arrays pass for free."""
inner_kernel = kernel(_nrt=False, is_inner=True)
"""The same for loops that only other kernels call. A call from Python runs the source."""
inlined_kernel = kernel(_nrt=False, is_inner=True, forceinline=True)
"""An `inner_kernel` so short that passing its arguments would cost more than running it."""


def _declare(plain: Callable[..., Any], is_inner: bool = False, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return plain
    options |= {"no_cpython_wrapper": is_inner, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(plain)
    compiled._cache = open_cache(plain) or compiled._cache
    if is_inner:
        compiled.__class__ = _InnerKernel
    return compiled


class _InnerKernel(registry.CPUDispatcher):
    """Its machine code has no entry for Python, so a call from Python runs the source."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


def set_compile_notice(is_due: bool) -> None:
    """For a worker process, which by default leaves the notice to its parent."""
    _CompileNotice.is_due = is_due


class _CompileNotice(event.Listener):
    """Explains the first run's pause. Numba sends the event only on a cache miss."""

    is_due: bool | None = None

    def on_start(self, started: event.Event) -> None:
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith("mmw_")
        is_due = multiprocessing.parent_process() is None if self.is_due is None else self.is_due
        if is_ours and is_due:
            self.is_due = False
            print("mmw-gym: compiling fast loops (first use only, then cached)", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add once compiled."""


event.register("numba:compile", _CompileNotice())
