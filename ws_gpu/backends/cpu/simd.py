"""Explicit SIMD for numba: the loads, stores and other operations of `lanes`.

LLVM does not vectorise a recurrence across series by itself and keep the state in registers.
With these types a kernel reads as scalar code, and every lane rounds as a scalar would.
Nothing here checks bounds. Widths travel as tuples, whose length is part of their type.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from ..stages import pointwise
from .compiling import OPTIONS
from .lanes import I32, ROW, Emitter, Lanes, Registers


def _operation(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits code; `result` maps argument types to its type."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def typing(_: Any, *arguments: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))

            def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                emitter = Emitter(context, builder, result(*kinds)(*kinds))
                value = emit(emitter, *cgutils.unpack_tuple(builder, values[0]))
                return context.get_dummy_value() if value is None else value

            return result(*kinds)(types.StarArgTuple.from_types(kinds)), lower

        typing.__name__ = typing.__qualname__ = emit.__name__
        return intrinsic(typing)

    return decorate


@intrinsic(prefer_literal=True)
def constant(_: Any, length: Any, multiple: Any, extra: Any) -> Any:
    """Return multiple · length + extra as part of the type, so that loops over it unroll.

    `length` is a tuple or another constant.
    """
    size = len(length) if isinstance(length, types.BaseTuple) else length.literal_value
    value = multiple.literal_value * size + extra.literal_value
    signature = types.literal(value)(length, multiple, extra)
    return signature, lambda context, *_: context.get_constant(types.intp, value)


@_operation(lambda value: types.boolean)
def is_single(emitter: Emitter, value: Any) -> Any:
    return ir.IntType(1)(emitter.types[0].dtype.bitwidth == 32)


@_operation(lambda width: Lanes(types.float64, len(width)))
def zeros(emitter: Emitter, width: Any) -> Any:
    """Return float64 zeros, as many as the tuple `width` is long."""
    return ir.Constant(emitter.context.get_value_type(emitter.result), None)


@_operation(lambda array, like: Lanes(array.dtype, like.width))
def zeros_as(emitter: Emitter, array: Any, like: Any) -> Any:
    """Return as many zeros as `like` has lanes, in the array's dtype."""
    return ir.Constant(emitter.context.get_value_type(emitter.result), None)


@_operation(Registers)
def registers(emitter: Emitter, like: Any) -> Any:
    slots = cgutils.alloca_once(emitter.builder, ir.ArrayType(like.type, ROW * ROW))
    return emitter.builder.bitcast(slots, like.type.as_pointer())


@_operation(lambda value, like: like)
def cast(emitter: Emitter, value: Any, like: Any) -> Any:
    """Broadcast a scalar, or change the precision of lanes."""
    return emitter.convert(value, *emitter.types)


@_operation(lambda array, offset, like: like)
def load(emitter: Emitter, array: Any, offset: Any, like: Any) -> Any:
    pointer, stored = emitter.address(array, offset, emitter.result.width)
    return emitter.convert(emitter.builder.load(pointer, align=4), stored, emitter.result)


@_operation(lambda array, offset, value: types.none)
def store(emitter: Emitter, array: Any, offset: Any, value: Any) -> None:
    pointer, stored = emitter.address(array, offset, emitter.types[2].width)
    emitter.builder.store(emitter.convert(value, emitter.types[2], stored), pointer, align=4)


@_operation(lambda array, offset, like: types.UniTuple(like, 2))
def load_pairs(emitter: Emitter, array: Any, offset: Any, like: Any) -> Any:
    """Load interleaved real and imaginary parts, and return them apart."""
    width = emitter.types[2].width
    both = emitter.builder.load(emitter.address(array, offset, 2 * width)[0], align=4)
    parts = [emitter.shuffle(both, list(range(part, 2 * width, 2))) for part in (0, 1)]
    return emitter.context.make_tuple(emitter.builder, emitter.result, parts)


@_operation(lambda table, index, like: like)
def fetch(emitter: Emitter, table: Any, index: Any, like: Any) -> Any:
    """Read entry `index` of a table: a 2-D one has a value per lane, a 1-D one a common value."""
    builder, lanes = emitter.builder, emitter.result
    width = lanes.width if emitter.types[0].ndim == 2 else 1
    pointer, _ = emitter.address(table, builder.mul(index, index.type(width)), width)
    return emitter.shuffle(builder.load(pointer, align=8), [k % width for k in range(lanes.width)])


@_operation(
    lambda array, rows, first, width: types.UniTuple(types.CPointer(array.dtype), len(width))
)
def row_pointers(emitter: Emitter, array: Any, rows: Any, first: Any, width: Any) -> Any:
    """Point at the rows `rows[first:][:len(width)]`. An array of one row serves as every row."""
    context, builder = emitter.context, emitter.builder
    matrix = context.make_array(emitter.types[0])(context, builder, array)
    indices = context.make_array(emitter.types[1])(context, builder, rows).data
    height, length = cgutils.unpack_tuple(builder, matrix.shape)
    stride = builder.select(
        builder.icmp_signed(">", height, height.type(1)), length, length.type(0)
    )
    pointers = []
    for lane in range(emitter.result.count):
        row = builder.load(builder.gep(indices, [builder.add(first, first.type(lane))]))
        pointers.append(builder.gep(matrix.data, [builder.mul(row, stride)]))
    return context.make_tuple(builder, emitter.result, pointers)


@_operation(lambda pointers, column, like: like)
def gather(emitter: Emitter, pointers: Any, column: Any, like: Any) -> Any:
    """Read one column of the rows, one row to a lane; a single row fills every lane."""
    builder, lanes = emitter.builder, emitter.result
    rows = cgutils.unpack_tuple(builder, pointers)
    values = emitter.pack([builder.load(builder.gep(row, [column])) for row in rows])
    values = emitter.shuffle(values, [lane % len(rows) for lane in range(lanes.width)])
    return emitter.convert(values, Lanes(emitter.types[0].dtype.dtype, lanes.width), lanes)


@_operation(lambda pointers, column, value: types.none)
def scatter(emitter: Emitter, pointers: Any, column: Any, value: Any) -> None:
    builder, kind = emitter.builder, emitter.types[2]
    value = emitter.convert(value, kind, Lanes(emitter.types[0].dtype.dtype, kind.width))
    for lane, row in enumerate(cgutils.unpack_tuple(builder, pointers)):
        builder.store(builder.extract_element(value, I32(lane)), builder.gep(row, [column]))


@_operation(lambda left, right, then, otherwise: left)
def _select(emitter: Emitter, *values: Any) -> Any:
    pairs = zip(values, emitter.types, strict=True)
    left, right, then, otherwise = (emitter.convert(*pair, emitter.result) for pair in pairs)
    return emitter.builder.select(emitter.builder.fcmp_ordered("<", left, right), then, otherwise)


@overload(pointwise.if_less, {"forceinline": True, **OPTIONS}, strict=False)
def _if_less(*_: Any) -> Any:
    return lambda left, right, then, otherwise: _select(left, right, then, otherwise)


@_operation(lambda value, lane: types.float64)
def lane_of(emitter: Emitter, value: Any, lane: Any) -> Any:
    scalar = emitter.builder.extract_element(value, lane)
    return emitter.context.cast(emitter.builder, scalar, emitter.types[0].dtype, types.float64)


@_operation(lambda value: types.float64)
def total(emitter: Emitter, value: Any) -> Any:
    """Add the lanes pairwise."""
    builder, lanes = emitter.builder, emitter.types[0]
    width = lanes.width
    while width := width // 2:
        halves = (emitter.shuffle(value, list(range(k, k + width))) for k in (0, width))
        value = builder.fadd(*halves)
    scalar = builder.extract_element(value, I32(0))
    return emitter.context.cast(builder, scalar, lanes.dtype, types.float64)


@_operation(lambda value: types.UniTuple(value, 2))
def split_exponent(emitter: Emitter, value: Any) -> Any:
    """Return m in [√½, √2) and a whole e with value = m · 2ᵉ. Zero gives finite numbers."""
    builder, lanes = emitter.builder, emitter.types[0]
    bits = lanes.dtype.bitwidth
    fraction, root_half = {32: (23, 0x3F3504F3), 64: (52, 0x3FE6A09E667F3BCD)}[bits]
    integers = ir.VectorType(ir.IntType(bits), lanes.width)

    def spread(number: int) -> Any:
        return ir.Constant(integers, [number] * lanes.width)

    raw = builder.bitcast(value, integers)
    shifted = builder.sub(raw, spread(root_half))
    mantissa = builder.sub(raw, builder.and_(shifted, spread(-1 << fraction)))
    exponent = builder.ashr(shifted, spread(fraction))
    if bits == 64:
        exponent = builder.trunc(exponent, ir.VectorType(I32, lanes.width))
    parts = [builder.bitcast(mantissa, value.type), builder.sitofp(exponent, value.type)]
    return emitter.context.make_tuple(builder, emitter.result, parts)
