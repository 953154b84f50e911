"""A vector type for numba, and its arithmetic. `simd` says why, and has the other operations."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from ..stages import pointwise, recurrence

I32 = ir.IntType(32)
ROW = 8  # registers hold an 8 × 8 matrix; the compiler drops the unused ones


class Lanes(types.Type):
    """`width` numbers of one type."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


class Registers(types.Type):
    """A small vector or matrix of `Lanes`, on the stack."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"Registers({lanes})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


@register_model(Registers)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, registers: Registers) -> None:
        pointer = manager.lookup(registers.lanes).get_value_type().as_pointer()
        super().__init__(manager, registers, pointer)


class Emitter:
    """The LLVM builder, with the few conversions that every operation needs."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.result = signature.args, signature.return_type

    def convert(self, value: Any, source: Any, lanes: Lanes) -> Any:
        """Turn a scalar, or lanes of another precision, into `lanes`."""
        builder, vector = self.builder, self.context.get_value_type(lanes)
        if not isinstance(source, Lanes):
            scalar = self.context.cast(builder, value, source, lanes.dtype)
            return self.shuffle(self.pack([scalar]), [0] * lanes.width)
        if source.dtype == lanes.dtype:
            return value
        widen = source.dtype.bitwidth < lanes.dtype.bitwidth
        return (builder.fpext if widen else builder.fptrunc)(value, vector)

    def pack(self, scalars: list[Any]) -> Any:
        vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, I32(lane))
        return vector

    def shuffle(self, vector: Any, lanes: list[int], second: Any = None) -> Any:
        order = ir.Constant(ir.VectorType(I32, len(lanes)), lanes)
        return self.builder.shuffle_vector(vector, vector if second is None else second, order)

    def address(self, array: Any, offset: Any, width: int) -> tuple[Any, Lanes]:
        """Point at `width` elements of the first argument, a C-contiguous array read as flat."""
        data = self.context.make_array(self.types[0])(self.context, self.builder, array).data
        lanes = Lanes(self.types[0].dtype, width)
        pointer = self.context.get_value_type(lanes).as_pointer()
        return self.builder.bitcast(self.builder.gep(data, [offset]), pointer), lanes

    def slot(self, registers: Any, index: Any) -> Any:
        builder, kind = self.builder, self.types[1]
        if isinstance(kind, types.BaseTuple):
            row, column = cgutils.unpack_tuple(builder, index)
            index = builder.add(builder.mul(row, row.type(ROW)), column)
        return builder.gep(registers, [index])


def define(function: Any, arity: int, result: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Teach numba an operator or a plain function, for the types that `result` accepts."""

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            found = result(*arguments) if len(arguments) == arity else None
            return found and templates.signature(found, *map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(Emitter(context, builder, signature), *values)

    templates.infer_global(function, types.Function(Typing))
    first = Registers if function in (operator.getitem, operator.setitem) else Lanes
    for position in range(1 if first is Registers else arity):
        for others in {types.Any if first is Registers else types.Number, first}:
            pattern = [types.Number] * position + [first] + [others] * (arity - 1 - position)
            lower_builtin(function, *pattern)(lower)
    if function is recurrence.fma:
        lower_builtin(function, Lanes, Lanes, types.Number)(lower)
        lower_builtin(function, Lanes, types.Number, Lanes)(lower)


def lanewise(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Define an operation on lanes; scalar operands are broadcast."""

    def result(*arguments: Any) -> Any:
        return next((kind for kind in arguments if isinstance(kind, Lanes)), None)

    def broadcast(emitter: Emitter, *values: Any) -> Any:
        pairs = zip(values, emitter.types, strict=True)
        return emit(emitter.builder, *(emitter.convert(*pair, emitter.result) for pair in pairs))

    define(function, arity, result, broadcast)


def suffix(vector: Any) -> str:
    return f"v{vector.count}f{64 if isinstance(vector.element, ir.DoubleType) else 32}"


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _fused(builder: Any, *values: Any) -> Any:
    return call(builder, f"llvm.fmuladd.{suffix(values[0].type)}", values[0].type, *values)


def _larger(builder: Any, value: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", floor, value), value, floor)


def _smaller(builder: Any, value: Any, ceiling: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", value, ceiling), value, ceiling)


def _root(builder: Any, value: Any) -> Any:
    return call(builder, f"llvm.sqrt.{suffix(value.type)}", value.type, value)


def _exponential(builder: Any, value: Any) -> Any:
    """Square a short series of exp(x / 256) eight times. It is good to 1e-11, and needs no call."""

    def spread(number: float) -> Any:
        return ir.Constant(value.type, [number] * value.type.count)

    limit = pointwise.EXPONENT_LIMIT
    value = _smaller(builder, _larger(builder, value, spread(-limit)), spread(limit))
    series = spread(1 / (math.factorial(9) * 256**9))
    for power in range(8, -1, -1):
        series = _fused(builder, series, value, spread(1 / (math.factorial(power) * 256**power)))
    for _ in range(8):
        series = builder.fmul(series, series)
    return series


for _operator, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    lanewise(_operator, 2, getattr(ir.IRBuilder, _name))
lanewise(operator.neg, 1, ir.IRBuilder.fneg)
lanewise(recurrence.fma, 3, _fused)
lanewise(pointwise.larger, 2, _larger)
lanewise(pointwise.smaller, 2, _smaller)
lanewise(pointwise.root, 1, _root)
lanewise(pointwise.exponential, 1, _exponential)
define(
    operator.getitem,
    2,
    lambda registers, _: registers.lanes if isinstance(registers, Registers) else None,
    lambda emitter, registers, index: emitter.builder.load(emitter.slot(registers, index)),
)
define(
    operator.setitem,
    3,
    lambda registers, *_: types.none if isinstance(registers, Registers) else None,
    lambda emitter, registers, index, value: (
        emitter.builder.store(
            emitter.convert(value, emitter.types[2], emitter.types[0].lanes),
            emitter.slot(registers, index),
        )
        and emitter.context.get_dummy_value()
    ),
)
