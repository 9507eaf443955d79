"""Numba's passes over a kernel, less the work that a plain loop does not need."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import register_pass
from numba.core.targetconfig import ConfigStack

from mmw_gym.support.compiler.lowering import ShortLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "mmw_lowering"
    lowering_class = ShortLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _FuseArrayArithmetic(typed_passes.NopythonRewrites):
    _name = "mmw_fuse_array_arithmetic"

    def run_pass(self, state: Any) -> bool:
        has_any = any(
            getattr(expr, "op", "") in ("binop", "unary")
            and isinstance(call.return_type, types.Array)
            for expr, call in state.calltypes.items()
        )
        return has_any and super().run_pass(state)


class Pipeline(compiler.CompilerBase):
    """Each pass that is left out would work out the life of every variable again."""

    def define_pipelines(self) -> list[Any]:
        instead = {
            typed_passes.NativeLowering: _Lowering,
            typed_passes.NopythonRewrites: _FuseArrayArithmetic,
            untyped_passes.WithLifting: None,
        }
        if not any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts):
            instead[untyped_passes.InlineClosureLikes] = None
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(instead.get(step, step), description) for step, description in manager.passes]
        manager.passes = [(step, description) for step, description in steps if step]
        manager.finalize()
        return [manager]


_resolve_call = types.BaseFunction.get_call_type
_resolved_calls: dict[Any, Any] = {}


def _recall_call(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    flags = ConfigStack.top_or_none()  # a function that numba writes in Python inherits these
    inherited = flags and (flags.nrt, flags.error_model, frozenset(flags.fastmath.flags))
    key = function, tuple(arguments), tuple(dict(keywords).items()), inherited
    if key not in _resolved_calls:
        signature: Any = _resolve_call(function, context, arguments, keywords)
        _resolved_calls[key] = signature, function._impl_keys[signature.args]
    signature, implementation = _resolved_calls[key]
    function._impl_keys[signature.args] = implementation
    return signature


@contextmanager
def remembering_call_types() -> Iterator[None]:
    """Numba searches all forms of `+` at every sum, in each round. Hold its compiler lock."""
    before = types.BaseFunction.get_call_type
    types.BaseFunction.get_call_type = _recall_call
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = before
