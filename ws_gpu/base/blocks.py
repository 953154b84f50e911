"""Cut an array into blocks of whole series, and turn blocks into rows and back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .array_types import AnyArray, Array
from .arrays import beside, is_store, namespace

Block: TypeAlias = tuple[slice, ...]


def blocks(array: AnyArray, axis: int | None, limit: int) -> Iterator[Block]:
    """Yield blocks of at most `limit` series, compact in memory and aligned with any chunks."""
    shape = tuple(array.shape)
    if 0 in shape:
        return
    dims = [dim for dim in reversed(range(len(shape))) if dim != axis]
    if isinstance(getattr(array, "strides", None), tuple):
        dims.sort(key=lambda dim: abs(array.strides[dim]))
    chunks = (array.chunks if is_store(array) else None) or (1,) * len(shape)
    sizes = dict.fromkeys(dims, 1)
    for goal in (chunks, getattr(array, "shards", None) or chunks, shape):
        for dim in dims:
            room = limit // math.prod(sizes.values()) * sizes[dim]
            sizes[dim] = min(goal[dim], shape[dim], max(room, sizes[dim]))
    dims.reverse()
    for corner in itertools.product(*(range(0, shape[dim], sizes[dim]) for dim in dims)):
        block = [slice(None)] * len(shape)
        for dim, start in zip(dims, corner, strict=True):
            block[dim] = slice(start, min(start + sizes[dim], shape[dim]))
        yield tuple(block)


def along(index: Sequence[int], axis: int, points: int | None = None) -> tuple[int | slice, ...]:
    """Return the index of one series, or of its first points, given its place among the others."""
    return (*index[:axis], slice(points), *index[axis:])


def with_length(shape: Sequence[int], axis: int, length: int | None) -> tuple[int, ...]:
    return (*shape[:axis], length or shape[axis], *shape[axis + 1 :])


def series_in(block: Block) -> int:
    return math.prod(part.stop - part.start for part in block if part.stop is not None)


def halves(block: Block) -> list[Block]:
    """Split a block's series in two. A block of one series stays as it is."""
    for dim, part in enumerate(block):
        if part.stop is not None and part.stop - part.start > 1:
            middle = (part.start + part.stop) // 2
            sides = slice(part.start, middle), slice(middle, part.stop)
            return [(*block[:dim], side, *block[dim + 1 :]) for side in sides]
    return [block]


def cut(array: Array, block: Block) -> Array:
    """Return a block of an array whose dimensions of size 1 broadcast."""
    pairs = zip(block, array.shape, strict=True)
    return array[tuple(slice(None) if size == 1 else part for part, size in pairs)]


def as_rows(values: Array, axis: int, dtype: str, missing: float) -> Array:
    """Return a block as (series, n) in a floating dtype, with `missing` where it is masked."""
    xp = namespace(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(dtype), missing)
    moved = _move(values, axis, values.ndim - 1)
    if xp is np:
        return np.ascontiguousarray(moved, dtype).reshape(-1, moved.shape[-1])
    return xp.reshape(xp.astype(moved, getattr(xp, dtype), copy=False), (-1, moved.shape[-1]))


def companion_rows(values: Array, y: Array, axis: int, length: int) -> Array:
    """Return a block of weights or λ beside the block `y`; as one row if all series share it."""
    if isinstance(values, np.ma.MaskedArray):
        values = values.filled(0)
    values = beside(values, y)
    shared = all(size == 1 for dim, size in enumerate(values.shape) if dim != axis)
    shape = list(values.shape if shared else y.shape)
    shape[axis] = length
    if tuple(shape) != tuple(values.shape):
        values = namespace(y).broadcast_to(values, tuple(shape))
    return as_rows(values, axis, "float64", 0.0)


def as_block(rows: Array, shape: tuple[int, ...], axis: int) -> Array:
    """Undo `as_rows` for a block of this shape. Rows may have any length, or be single values."""
    width = rows.shape[1] if rows.ndim == 2 else 1
    moved = namespace(rows).reshape(rows, (*shape[:axis], *shape[axis + 1 :], width))
    return _move(moved, len(shape) - 1, axis)


def _move(values: Array, source: int, destination: int) -> Array:
    if source == destination:
        return values
    return namespace(values).moveaxis(values, source, destination)
