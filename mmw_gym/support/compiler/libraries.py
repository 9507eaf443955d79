"""LLVM's part of a compile, done once for each kernel that Python calls.

Numba optimises every function and turns it into machine code, and then does both again inside each
of its callers. Here a function stays as LLVM code until it is linked into an entry.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, config

_MAX_INLINED_LINES = 150


class EntryLibrary(codegen.JITCodeLibrary):
    """Machine code for one wrapper that Python calls, and for all that it reaches."""

    def _optimize_functions(self, module: Any) -> None:
        """Just enough that pairs of reference counts cancel before any loop is optimised."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        # LLVM may then drop unused arguments, and keeps no copy of a function that it has inlined.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = "internal"
                if _is_better_called(function):
                    function.add_function_attribute("noinline")
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.slp_vectorization = bool(config.SLP_VECTORIZE)
        tuning.loop_unrolling = False  # our loops are short, and run no faster for it
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def _is_better_called(function: Any) -> bool:
    """LLVM would inline any function that has one caller, and then optimise all of it again."""
    is_forced = any(b"alwaysinline" in each for each in function.attributes)
    return not is_forced and str(function).count("\n") > _MAX_INLINED_LINES


class _BodyLibrary(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into other code."""

    _optimize_functions = EntryLibrary._optimize_functions

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # a plain numba function, which Python may call too
            self.__class__ = codegen.JITCodeLibrary
        if module.name != "cfunc_wrapper":
            codegen.JITCodeLibrary.add_ir_module(self, module)

    def _optimize_final_module(self) -> None:
        """Left to the entry."""

    def _finalize_final_module(self) -> None:
        if self._shared_module is not None:  # a plain numba function's machine code, from its cache
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        self._finalized = True

    def serialize_using_object_code(self) -> Any:
        return self.serialize_using_bitcode()


@contextmanager
def without_machine_code(generator: Any) -> Iterator[None]:
    """Whatever compiles in this block is a body, numba's own `min` and `np.empty` included.

    Hold numba's compiler lock, so that no other thread's function compiles meanwhile.
    """
    if generator._library_class is _BodyLibrary:
        yield
        return

    def set_environment(name: str, environment: Any) -> None:
        if generator._engine.is_symbol_defined(name):  # only machine code has a place for it
            type(generator).set_env(generator, name, environment)

    generator._library_class, generator.set_env = _BodyLibrary, set_environment
    try:
        yield
    finally:
        del generator._library_class, generator.set_env
