"""Explicit SIMD for numba: a vector type, its arithmetic, and its loads and stores.

LLVM does not vectorise a recurrence across series by itself and keep the state in registers.
With these types a kernel reads as scalar code, and every lane rounds as a scalar would.
Nothing here checks bounds. Widths travel as tuples, whose length is part of their type.
"""

from __future__ import annotations

import hashlib
import logging
import math
import operator
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

from ...base.waiting import checkpoint
from .. import pointwise, recurrence
from .cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
_I32 = ir.IntType(32)
_ROW = 8  # registers hold an 8 × 8 matrix; the compiler drops the unused ones
# Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _digest_of_sources() -> str:
    """Return a hash of all the files from which a kernel may take code or constants."""
    digest = hashlib.sha256()
    for package in (__package__, recurrence.__package__):
        for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
            if file.name.endswith(".py"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    """Logs each kernel that is not in the cache, as compiling one takes a second or more."""

    def on_start(self, started: Any) -> None:
        if (function := started.data["dispatcher"].py_func) in _kernels:
            logging.getLogger("ws_gpu").info("compiling the kernel %s", function.__name__)

    def on_end(self, ended: Any) -> None:
        pass


_kernels: set[Callable[..., None]] = set()
event.register("numba:compile", _Announcer())


class _Stoppable:
    """A kernel that is not begun once Ctrl-C has called the work off."""

    def __init__(self, compiled: Callable[..., None]) -> None:
        self.compiled = compiled

    def __call__(self, *arguments: Any, **named: Any) -> None:
        checkpoint()
        self.compiled(*arguments, **named)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile an entry point on first use, release the GIL in it, and cache it on disk."""
    _kernels.add(function)
    # numba names the cache after the function, and looks for changes in that function's file only.
    function.__qualname__ += f"_{_digest_of_sources()}"
    keep_on_disk(compiled := numba.njit(nogil=True, **_OPTIONS)(function))
    return _Stoppable(compiled)


def inlined(function: Function) -> Function:
    """Let kernels call a function. It is compiled anew for each `constant` that it is given."""
    options = {"forceinline": True, **_OPTIONS}
    overload(function, options, strict=False, prefer_literal=True)(lambda *_: function)
    return function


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


class _Emitter:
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
            vector = self.builder.insert_element(vector, scalar, _I32(lane))
        return vector

    def shuffle(self, vector: Any, lanes: list[int], second: Any = None) -> Any:
        order = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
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
            index = builder.add(builder.mul(row, row.type(_ROW)), column)
        return builder.gep(registers, [index])


def _define(
    function: Any, arity: int, result: Callable[..., Any], emit: Callable[..., Any]
) -> None:
    """Teach numba an operator or a plain function, for the types that `result` accepts."""

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            found = result(*arguments) if len(arguments) == arity else None
            return found and templates.signature(found, *map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(_Emitter(context, builder, signature), *values)

    templates.infer_global(function, types.Function(Typing))
    first = Registers if function in (operator.getitem, operator.setitem) else Lanes
    for position in range(1 if first is Registers else arity):
        for others in {types.Any if first is Registers else types.Number, first}:
            pattern = [types.Number] * position + [first] + [others] * (arity - 1 - position)
            lower_builtin(function, *pattern)(lower)
    if function is recurrence.fma:
        lower_builtin(function, Lanes, Lanes, types.Number)(lower)
        lower_builtin(function, Lanes, types.Number, Lanes)(lower)


def _lanewise(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Define an operation on lanes; scalar operands are broadcast."""

    def result(*arguments: Any) -> Any:
        return next((kind for kind in arguments if isinstance(kind, Lanes)), None)

    def broadcast(emitter: _Emitter, *values: Any) -> Any:
        pairs = zip(values, emitter.types, strict=True)
        return emit(emitter.builder, *(emitter.convert(*pair, emitter.result) for pair in pairs))

    _define(function, arity, result, broadcast)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}f{64 if isinstance(vector.element, ir.DoubleType) else 32}"


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _fused(builder: Any, *values: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.{_suffix(values[0].type)}", values[0].type, *values)


def _larger(builder: Any, value: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", floor, value), value, floor)


def _smaller(builder: Any, value: Any, ceiling: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", value, ceiling), value, ceiling)


def _root(builder: Any, value: Any) -> Any:
    return _call(builder, f"llvm.sqrt.{_suffix(value.type)}", value.type, value)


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
    _lanewise(_operator, 2, getattr(ir.IRBuilder, _name))
_lanewise(operator.neg, 1, ir.IRBuilder.fneg)
_lanewise(recurrence.fma, 3, _fused)
_lanewise(pointwise.larger, 2, _larger)
_lanewise(pointwise.smaller, 2, _smaller)
_lanewise(pointwise.root, 1, _root)
_lanewise(pointwise.exponential, 1, _exponential)
_define(
    operator.getitem,
    2,
    lambda registers, _: registers.lanes if isinstance(registers, Registers) else None,
    lambda emitter, registers, index: emitter.builder.load(emitter.slot(registers, index)),
)
_define(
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


def _operation(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits code; `result` maps argument types to its type."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def typing(_: Any, *arguments: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))

            def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                emitter = _Emitter(context, builder, result(*kinds)(*kinds))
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
def is_single(emitter: _Emitter, value: Any) -> Any:
    return ir.IntType(1)(emitter.types[0].dtype.bitwidth == 32)


@_operation(lambda width: Lanes(types.float64, len(width)))
def zeros(emitter: _Emitter, width: Any) -> Any:
    """Return float64 zeros, as many as the tuple `width` is long."""
    return ir.Constant(emitter.context.get_value_type(emitter.result), None)


@_operation(lambda array, like: Lanes(array.dtype, like.width))
def zeros_as(emitter: _Emitter, array: Any, like: Any) -> Any:
    """Return as many zeros as `like` has lanes, in the array's dtype."""
    return ir.Constant(emitter.context.get_value_type(emitter.result), None)


@_operation(Registers)
def registers(emitter: _Emitter, like: Any) -> Any:
    slots = cgutils.alloca_once(emitter.builder, ir.ArrayType(like.type, _ROW * _ROW))
    return emitter.builder.bitcast(slots, like.type.as_pointer())


@_operation(lambda value, like: like)
def cast(emitter: _Emitter, value: Any, like: Any) -> Any:
    """Broadcast a scalar, or change the precision of lanes."""
    return emitter.convert(value, *emitter.types)


@_operation(lambda array, offset, like: like)
def load(emitter: _Emitter, array: Any, offset: Any, like: Any) -> Any:
    pointer, stored = emitter.address(array, offset, emitter.result.width)
    return emitter.convert(emitter.builder.load(pointer, align=4), stored, emitter.result)


@_operation(lambda array, offset, value: types.none)
def store(emitter: _Emitter, array: Any, offset: Any, value: Any) -> None:
    pointer, stored = emitter.address(array, offset, emitter.types[2].width)
    emitter.builder.store(emitter.convert(value, emitter.types[2], stored), pointer, align=4)


@_operation(lambda array, offset, like: types.UniTuple(like, 2))
def load_pairs(emitter: _Emitter, array: Any, offset: Any, like: Any) -> Any:
    """Load interleaved real and imaginary parts, and return them apart."""
    width = emitter.types[2].width
    both = emitter.builder.load(emitter.address(array, offset, 2 * width)[0], align=4)
    parts = [emitter.shuffle(both, list(range(part, 2 * width, 2))) for part in (0, 1)]
    return emitter.context.make_tuple(emitter.builder, emitter.result, parts)


@_operation(lambda table, index, like: like)
def fetch(emitter: _Emitter, table: Any, index: Any, like: Any) -> Any:
    """Read entry `index` of a table: a 2-D one has a value per lane, a 1-D one a common value."""
    builder, lanes = emitter.builder, emitter.result
    width = lanes.width if emitter.types[0].ndim == 2 else 1
    pointer, _ = emitter.address(table, builder.mul(index, index.type(width)), width)
    return emitter.shuffle(builder.load(pointer, align=8), [k % width for k in range(lanes.width)])


@_operation(
    lambda array, rows, first, width: types.UniTuple(types.CPointer(array.dtype), len(width))
)
def row_pointers(emitter: _Emitter, array: Any, rows: Any, first: Any, width: Any) -> Any:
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
def gather(emitter: _Emitter, pointers: Any, column: Any, like: Any) -> Any:
    """Read one column of the rows, one row to a lane; a single row fills every lane."""
    builder, lanes = emitter.builder, emitter.result
    rows = cgutils.unpack_tuple(builder, pointers)
    values = emitter.pack([builder.load(builder.gep(row, [column])) for row in rows])
    values = emitter.shuffle(values, [lane % len(rows) for lane in range(lanes.width)])
    return emitter.convert(values, Lanes(emitter.types[0].dtype.dtype, lanes.width), lanes)


@_operation(lambda pointers, column, value: types.none)
def scatter(emitter: _Emitter, pointers: Any, column: Any, value: Any) -> None:
    builder, kind = emitter.builder, emitter.types[2]
    value = emitter.convert(value, kind, Lanes(emitter.types[0].dtype.dtype, kind.width))
    for lane, row in enumerate(cgutils.unpack_tuple(builder, pointers)):
        builder.store(builder.extract_element(value, _I32(lane)), builder.gep(row, [column]))


@_operation(lambda left, right, then, otherwise: left)
def _select(emitter: _Emitter, *values: Any) -> Any:
    pairs = zip(values, emitter.types, strict=True)
    left, right, then, otherwise = (emitter.convert(*pair, emitter.result) for pair in pairs)
    return emitter.builder.select(emitter.builder.fcmp_ordered("<", left, right), then, otherwise)


@overload(pointwise.if_less, {"forceinline": True, **_OPTIONS}, strict=False)
def _if_less(*_: Any) -> Any:
    return lambda left, right, then, otherwise: _select(left, right, then, otherwise)


@_operation(lambda value, lane: types.float64)
def lane_of(emitter: _Emitter, value: Any, lane: Any) -> Any:
    scalar = emitter.builder.extract_element(value, lane)
    return emitter.context.cast(emitter.builder, scalar, emitter.types[0].dtype, types.float64)


@_operation(lambda value: types.float64)
def total(emitter: _Emitter, value: Any) -> Any:
    """Add the lanes pairwise."""
    builder, lanes = emitter.builder, emitter.types[0]
    width = lanes.width
    while width := width // 2:
        halves = (emitter.shuffle(value, list(range(k, k + width))) for k in (0, width))
        value = builder.fadd(*halves)
    scalar = builder.extract_element(value, _I32(0))
    return emitter.context.cast(builder, scalar, lanes.dtype, types.float64)


@_operation(lambda value: types.UniTuple(value, 2))
def split_exponent(emitter: _Emitter, value: Any) -> Any:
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
        exponent = builder.trunc(exponent, ir.VectorType(_I32, lanes.width))
    parts = [builder.bitcast(mantissa, value.type), builder.sitofp(exponent, value.type)]
    return emitter.context.make_tuple(builder, emitter.result, parts)
