"""A kernel's two halves: the body that kernels call, and the entry that Python calls."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from typing import Any

from numba.core import event, registry, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from mmw_gym.support.compiler.cache import open_cache
from mmw_gym.support.compiler.libraries import EntryLibrary, without_machine_code
from mmw_gym.support.compiler.locks import alone_among_processes
from mmw_gym.support.compiler.pipeline import Pipeline, remembering_call_types

_NO_WRAPPERS = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Half(registry.CPUDispatcher):
    """Loads each signature from the disk, or else builds it while other processes wait."""

    def __init__(self, plain: Callable[..., Any], locals: Any, options: dict[str, Any]) -> None:
        super().__init__(plain, locals, options | _NO_WRAPPERS, Pipeline)

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        argument_types = tuple(sigutils.normalize_signature(signature)[0])
        if argument_types not in self.overloads:
            with _no_garbage_collection(), self._compiling_counter:
                self._add(self._load_or_build(argument_types))
        return self.overloads[argument_types].entry_point

    def _load_or_build(self, argument_types: tuple[Any, ...]) -> Any:
        if self._disk is None:
            return self._announce_and_build(argument_types)
        if compiled := self._load(argument_types):
            return compiled
        with alone_among_processes(self._disk.lock_path):
            if not (compiled := self._load(argument_types)):
                compiled = self._announce_and_build(argument_types)
                self._disk.save_overload(argument_types, compiled)
        return compiled

    def _announce_and_build(self, argument_types: tuple[Any, ...]) -> Any:
        details = {"dispatcher": self, "args": argument_types, "return_type": None}
        with event.trigger_event("numba:compile", data=details):
            return self._build(argument_types)

    @cached_property
    def _disk(self) -> Any:
        return open_cache(self.py_func, type(self).__name__.lower())

    def _load(self, argument_types: tuple[Any, ...]) -> Any:
        # `load_overload` would first import all that numba can compile.
        rtsys.initialize(self.targetctx)
        with suppress(OSError):
            return self._disk._load_overload(argument_types, self.targetctx)
        return None

    def _build(self, argument_types: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def _add(self, compiled: Any) -> None:
        self.targetctx.insert_user_function(
            compiled.entry_point, compiled.fndesc, [compiled.library]
        )
        self.add_overload(compiled)


class Body(_Half):
    """It has no machine code of its own, so a call from Python runs the source."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)

    def get_call_template(self, argument_types: Any, keyword_types: Any) -> Any:
        """Numba would compile again for each constant that a caller passes."""
        return super().get_call_template(
            tuple(map(types.unliteral, argument_types)),
            {name: types.unliteral(each) for name, each in dict(keyword_types).items()},
        )

    def _load_or_build(self, argument_types: tuple[Any, ...]) -> Any:
        _import_without_scipy()
        self.targetctx.refresh()  # before the block, since numba's runtime needs machine code
        with without_machine_code(self.targetctx.codegen()):
            return super()._load_or_build(argument_types)

    def _build(self, argument_types: tuple[Any, ...]) -> Any:
        with remembering_call_types():
            compiled = self._compiler.compile(argument_types, None)
        return compiled._replace(type_annotation="")  # slow to write, and only for debugging


class Entry(_Half):
    """Wraps the body for Python. Other kernels see only the body."""

    @cached_property
    def _body(self) -> Any:
        return Body(self.py_func, self.locals, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return self._body._numba_type_

    def _build(self, argument_types: tuple[Any, ...]) -> Any:
        self._body.compile(argument_types)
        body = self._body.overloads[argument_types]
        context = self.targetctx.subtarget(
            enable_nrt=self.targetoptions["_nrt"], environment=body.environment, fndesc=body.fndesc
        )
        library = EntryLibrary(context.codegen(), body.library.name)
        library.enable_object_caching()
        library.add_linking_library(body.library)
        library.add_linking_library(rtsys.library)
        with context.push_code_library(library):
            context.create_cpython_wrapper(
                library, body.fndesc, body.environment, None, release_gil=True
            )
        entry_point = context.get_executable(library, body.fndesc, body.environment)
        compiled = body._replace(library=library, entry_point=entry_point)
        for environment in compiled._find_referenced_environments():
            library.codegen.set_env(environment.env_name, environment)
        return compiled


@cache
def _import_without_scipy() -> None:
    """Numba would import SciPy's linear algebra only to see that it is there. We require SciPy."""
    from numba.np import linalg

    check, linalg.ensure_blas = linalg.ensure_blas, lambda: None
    try:
        from numba.np import arraymath
    finally:
        linalg.ensure_blas = check
    arraymath.ensure_blas = check


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A compile makes millions of objects, and the collector would walk them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
