"""Say how a block lies in its buffer, and launch the kernels of layouts.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray, Indices
from .kernels import Variant, kernels

_SIDE = 32
_KINDS = "biuf"  # in the order of layouts.cu's Kind


class Layout(NamedTuple):
    """A block whose items have no gaps between them. A dimension of size 1 may be broadcast."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    steps: tuple[int, ...]  # in items

    @classmethod
    def like(cls, array: AnyArray, shape: Sequence[int]) -> Layout:
        """Order the dimensions as the array does, so that a copy to or from it is a plain one."""
        dims = list(reversed(range(len(shape))))
        if isinstance(array, np.ndarray):
            dims.sort(key=lambda dim: abs(array.strides[dim]))
        steps, step = [0] * len(shape), 1
        for dim in dims:
            steps[dim] = step if shape[dim] > 1 else 0
            step *= shape[dim]
        return cls(tuple(shape), array.dtype, tuple(steps))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def view(self, buffer: NDArray[np.uint8]) -> NDArray[Any]:
        strides = [step * self.dtype.itemsize for step in self.steps]
        return np.ndarray(self.shape, self.dtype, buffer, strides=strides)

    def is_rows(self, shape: Sequence[int], axis: int) -> bool:
        """Tell whether it holds all the series of a block of this shape, one after another."""
        step = 1
        for dim in (axis, *(dim for dim in reversed(range(len(shape))) if dim != axis)):
            if shape[dim] > 1 and self.steps[dim] != step:
                return False
            step *= shape[dim]
        return True

    def starts(self, shape: Sequence[int], axis: int) -> Indices:
        """Return the first item of each series of a block of this shape."""
        starts = np.zeros(1, np.int64)
        for dim, size in enumerate(shape):
            if dim != axis:
                starts = np.add.outer(starts, np.arange(size) * self.steps[dim]).ravel()
        return starts


class Stored(NamedTuple):
    """The struct of this name in layouts.cu."""

    bytes: AnyArray
    starts: AnyArray
    step: int
    kind: int
    size: int
    swapped: int
    series: int
    n: int

    @classmethod
    def of(cls, layout: Layout, axis: int, n: int, data: AnyArray, starts: AnyArray) -> Stored:
        dtype = layout.dtype
        item = _KINDS.index(dtype.kind), dtype.itemsize, int(not dtype.isnative)
        return cls(data, starts, layout.steps[axis], *item, starts.size, n)


def to_rows(stored: Stored, mask: AnyArray | None, missing: float, rows: AnyArray) -> None:
    _launch("to_rows", stored, rows, mask=mask, missing=missing)


def from_rows(stored: Stored, rows: AnyArray) -> None:
    _launch("from_rows", stored, rows)


def _launch(name: str, stored: Stored, rows: AnyArray, **others: Any) -> None:
    tiles = -(-stored.series // _SIDE) * -(-stored.n // _SIDE)
    module = kernels("layouts.cu", Variant(value=rows.dtype.name))
    module.per_block(name, tiles, stored=stored, rows=rows, **others)
