"""Eight floats that a compiled loop handles at once, in the processor's vector registers.

Numba vectorises only long loops, and those of `exact` run over a few dozen beams. Each function
here is defined in NumPy and has a compiled twin. Lanes take `+ - * /`, with each other or with a
float. A choice of lanes is a byte whose lowest bit is lane 0.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

WIDTH = 8
Lanes = np.ndarray


def padded(values: np.ndarray) -> np.ndarray:
    """A copy whose last axis is filled up with zeros to whole blocks of `WIDTH`."""
    *leading, size = values.shape
    blocks = np.zeros((*leading, size + -size % WIDTH), values.dtype)
    blocks[..., :size] = values
    return blocks


def fill(value: float) -> Lanes:
    return np.full(WIDTH, value)


def load(array: np.ndarray, index: tuple[int, ...]) -> Lanes:
    """A block of a contiguous, `padded` array. The last index counts blocks."""
    return array[index[:-1]].reshape(-1, WIDTH)[index[-1]].copy()


def store(array: np.ndarray, index: tuple[int, ...], lanes: Lanes) -> None:
    array[index[:-1]].reshape(-1, WIDTH)[index[-1]] = lanes


def minimum(first: Lanes, second: Lanes | float) -> Lanes:
    return np.where(first < second, first, second)


def maximum(first: Lanes, second: Lanes | float) -> Lanes:
    return np.where(first > second, first, second)


def least(lanes: Lanes) -> float:
    return float(lanes.min())


def greatest(lanes: Lanes) -> float:
    return float(lanes.max())


def below(first: Lanes, second: Lanes | float) -> np.uint8:
    """The choice of the lanes in which `first < second`."""
    return np.uint8(np.packbits(first < second, bitorder="little")[0])


def where(choice: np.uint8, chosen: Lanes, other: Lanes | float) -> Lanes:
    return np.where(np.unpackbits(np.array([choice], np.uint8), bitorder="little"), chosen, other)


def count(choice: np.uint8) -> int:
    return int(choice).bit_count()


def first_lane(choice: np.uint8) -> int:
    """The lowest lane of a choice that is not empty."""
    return (int(choice) & -int(choice)).bit_length() - 1


def exponent(lanes: Lanes) -> Lanes:
    """Of `lanes = mantissa * 2 ** exponent`, for finite values of at least 1."""
    return np.frexp(lanes)[1] - 1.0


def mantissa(lanes: Lanes) -> Lanes:
    """From 1 to 2."""
    return np.frexp(lanes)[0] * 2


_FLOATS, _INTS, _FLAGS = (
    ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
_INDEX, _BYTE = ir.IntType(32), ir.IntType(WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("mmw_lanes")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_LANES = _LanesType()


def _compile_as(function: Any, result: Any, emit: Callable[..., Any], *parameters: Any) -> None:
    """Teach numba a function. `emit(builder, *values)` writes its machine instructions.

    A parameter is a numba type, or the class of one. A float for lanes is spread over them.
    """
    if parameters[-1] is _LANES and len(parameters) > 1:
        _compile_as(
            function,
            result,
            lambda builder, *values: emit(builder, *values[:-1], _fill(builder, values[-1])),
            *parameters[:-1],
            types.float64,
        )

    @templates.infer_global(function)
    class Template(templates.ConcreteTemplate):
        cases = (result(*parameters),)

    extending.lower_builtin(function, *parameters)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _fill(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _shuffle(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, WIDTH)(order))


def _pick(relation: str, builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, first, second), first, second)


def _reduce(relation: str, builder: Any, lanes: Any) -> Any:
    for distance in (4, 2, 1):
        partners = _shuffle(builder, lanes, [lane ^ distance for lane in range(WIDTH)])
        lanes = _pick(relation, builder, lanes, partners)
    return builder.extract_element(lanes, _INDEX(0))


def _below(builder: Any, first: Any, second: Any) -> Any:
    return builder.bitcast(builder.fcmp_ordered("<", first, second), _BYTE)


def _where(builder: Any, choice: Any, chosen: Any, other: Any) -> Any:
    bits = _INTS([1 << lane for lane in range(WIDTH)])
    spread = _fill(builder, builder.zext(choice, _INTS.element))
    return builder.select(
        builder.icmp_unsigned("==", builder.and_(spread, bits), bits), chosen, other
    )


def _count(builder: Any, choice: Any) -> Any:
    return builder.zext(builder.ctpop(choice), _INTS.element)


def _first_lane(builder: Any, choice: Any) -> Any:
    return builder.zext(builder.cttz(choice, cgutils.false_bit), _INTS.element)


def _with_exponent(builder: Any, fraction_bits: Any, exponent: int) -> Any:
    return builder.bitcast(builder.or_(fraction_bits, _INTS((1023 + exponent) << 52)), _FLOATS)


def _exponent(builder: Any, lanes: Any) -> Any:
    # From 2 ** 52 on a float counts in ones. Many processors cannot convert a vector of int64.
    biased = builder.lshr(builder.bitcast(lanes, _INTS), _INTS(52))
    return builder.fsub(_with_exponent(builder, biased, 52), _FLOATS(2.0**52 + 1023))


def _mantissa(builder: Any, lanes: Any) -> Any:
    return _with_exponent(builder, builder.and_(builder.bitcast(lanes, _INTS), _INTS(2**52 - 1)), 0)


for _function, _emit in (
    (operator.add, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
    (minimum, partial(_pick, "<")),
    (maximum, partial(_pick, ">")),
):
    _compile_as(_function, _LANES, _emit, _LANES, _LANES)
_compile_as(fill, _LANES, _fill, types.float64)
_compile_as(least, types.float64, partial(_reduce, "<"), _LANES)
_compile_as(greatest, types.float64, partial(_reduce, ">"), _LANES)
_compile_as(below, types.uint8, _below, _LANES, _LANES)
_compile_as(where, _LANES, _where, types.uint8, _LANES, _LANES)
_compile_as(count, types.int64, _count, types.uint8)
_compile_as(first_lane, types.int64, _first_lane, types.uint8)
_compile_as(exponent, _LANES, _exponent, _LANES)
_compile_as(mantissa, _LANES, _mantissa, _LANES)


def _holds_lanes(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C" and array.ndim == len(index))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    indices = [
        context.cast(builder, index, kind, types.int64)
        for index, kind in zip(
            cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True
        )
    ]
    indices[-1] = builder.mul(indices[-1], _INTS.element(WIDTH))
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, indices)
    return builder.bitcast(first, _FLOATS.as_pointer())


@extending.type_callable(load)
def _type_load(context: Any) -> Any:
    return lambda array, index: _LANES if _holds_lanes(array, index) else None


@extending.type_callable(store)
def _type_store(context: Any) -> Any:
    return lambda array, index, lanes: types.none if _holds_lanes(array, index) else None


@extending.lower_builtin(load, types.Array, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@extending.lower_builtin(store, types.Array, types.BaseTuple, _LANES)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()
