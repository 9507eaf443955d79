"""Short LLVM code for what kernels mostly do: index arrays and loop over ranges.

Numba copies an array's or a range's whole record to the stack for each use. Writing those copies,
and then optimising them away, is much of a compile. The meaning here is numba's, and all other
statements are left to it.
"""

from collections import Counter
from typing import Any

from numba.core import cgutils, ir, ir_utils, lowering, types


class ShortLower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """These get no stack slot. Numba picks only those that never leave their block."""
        super()._find_singly_assigned_variable()
        if self.generator_info is not None:
            return
        lifetime = self.func_ir.variable_lifetime
        dominators = lifetime.cfg.dominators()
        assignments = [
            (statement.target.name, label)
            for label, block in self.blocks.items()
            for statement in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assignments)
        home = {name: label for name, label in assignments if counts[name] == 1}
        for label, names in lifetime.usedefs.usemap.items():
            for name in names & home.keys():
                if home[name] >= label or home[name] not in dominators[label]:
                    del home[name]
        self._singly_assigned_vars |= {name for name in home if not self._is_counted(name)}

    def lower_getitem(self, result_type: Any, expr: Any, array: Any, index: Any, call: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(result_type, expr, array, index, call)
        dtype = self.typeof(array.name).dtype
        element = self.context.unpack_value(self.builder, dtype, self._address(array, index))
        return self.context.cast(self.builder, element, dtype, result_type)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> None:
        if not self._is_element(array, index):
            super().lower_setitem(array, index, value, call)
            return
        dtype = self.typeof(array.name).dtype
        element, given = self.loadvar(value.name), self.typeof(value.name)
        element = self.context.cast(self.builder, element, given, call.args[2])
        element = self.context.cast(self.builder, element, call.args[2], dtype)
        self.context.pack_value(self.builder, dtype, element, self._address(array, index))

    def lower_expr(self, result_type: Any, expr: Any) -> Any:
        if expr.op in ("pair_first", "pair_second") and result_type in (types.int64, types.boolean):
            pair = self.loadvar(expr.value.name)
            return self.builder.extract_value(pair, 0 if expr.op == "pair_first" else 1)
        if expr.op == "getiter" and self._is_unit_range(expr.value):
            return self._start_range(self.loadvar(expr.value.name))
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._advance_range(self.loadvar(expr.value.name))
        return super().lower_expr(result_type, expr)

    def delvar(self, name: str) -> None:
        """Only a counted reference needs releasing."""
        if self._is_counted(name):
            super().delvar(name)

    def _is_counted(self, name: str) -> bool:
        models = self.context.data_model_manager
        return self.context.enable_nrt and models[self.typeof(name)].contains_nrt_meminfo()

    def _is_element(self, array: Any, index: Any) -> bool:
        array_type, index_types = self.typeof(array.name), self._index_types(index)
        return (
            type(array_type) is types.Array
            and isinstance(array_type.dtype, types.Number | types.Boolean)
            and array_type.aligned
            and len(index_types) == array_type.ndim > 0
            and all(isinstance(each, types.Integer) for each in index_types)
            and not self.context.enable_boundscheck
        )

    def _index_types(self, index: Any) -> tuple[Any, ...]:
        index_type = self.typeof(index.name)
        return index_type.types if isinstance(index_type, types.BaseTuple) else (index_type,)

    def _address(self, array: Any, index: Any) -> Any:
        builder, array_type = self.builder, self.typeof(array.name)
        record, value = self.loadvar(array.name), self.loadvar(index.name)
        field = self.context.data_model_manager[array_type].get_field_position
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        shape, positions = [], []
        for axis, index_type in enumerate(self._index_types(index)):
            size = builder.extract_value(record, [field("shape"), axis])
            position = builder.extract_value(value, axis) if is_tuple else value
            position = self.context.cast(builder, position, index_type, types.intp)
            if index_type.signed:
                is_from_end = builder.icmp_signed("<", position, position.type(0))
                position = builder.select(is_from_end, builder.add(position, size), position)
            shape.append(size)
            positions.append(position)
        data = builder.extract_value(record, field("data"))
        if array_type.layout == "C":
            offset = positions[0]
            for size, position in zip(shape[1:], positions[1:], strict=True):
                offset = builder.add(builder.mul(offset, size), position)
            return builder.gep(data, [offset])
        strides = cgutils.unpack_tuple(builder, builder.extract_value(record, field("strides")))
        return cgutils.get_item_pointer2(
            self.context, builder, data, shape, strides, array_type.layout, positions
        )

    def _is_unit_range(self, variable: Any) -> bool:
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        return (
            self.typeof(variable.name) == types.range_state64_type
            and isinstance(call, ir.Expr)
            and call.op == "call"
            and getattr(self.typeof(call.func.name), "typing_key", None) is range
            and len(self.fndesc.calltypes[call].args) < 3
        )

    def _start_range(self, bounds: Any) -> Any:
        """Numba's iterator: where the next value is, stop, step, and where the count left is."""
        builder = self.builder
        start, stop = builder.extract_value(bounds, 0), builder.extract_value(bounds, 1)
        following, left = (cgutils.alloca_once(builder, start.type) for _ in range(2))
        count, zero = builder.sub(stop, start), start.type(0)
        builder.store(start, following)
        builder.store(builder.select(builder.icmp_signed(">", count, zero), count, zero), left)
        return cgutils.make_anonymous_struct(builder, [following, stop, start.type(1), left])

    def _advance_range(self, iterator: Any) -> Any:
        builder = self.builder
        following, step, left = (builder.extract_value(iterator, field) for field in (0, 2, 3))
        value, count = builder.load(following), builder.load(left)
        is_valid = builder.icmp_signed(">", count, count.type(0))
        with builder.if_then(is_valid):
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            builder.store(builder.add(value, step), following)
        return cgutils.make_anonymous_struct(builder, [value, is_valid])
