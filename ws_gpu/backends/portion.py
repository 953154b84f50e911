"""A batch as it lies in the caller's arrays, and its way to rows and back where it is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.array_types import Array
from ..base.blocks import Block, as_block, as_rows, companion_rows


class Portion(NamedTuple):
    """Blocks with y's dimensions, in any dtype and layout, and perhaps masked."""

    y: Array
    weights: Array | None  # each dimension is of y's size or of 1
    lam: Array | None
    axis: int
    dtype: str  # that of y's rows
    results: list[Array]  # whole, one for each field
    block: Block  # the part of them that is this portion's; y may have a margin around it
    extra: Array | None = None  # float32, and like y but for its length

    @property
    def length(self) -> int:
        return int(self.y.shape[self.axis])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of y, without any margin."""
        pairs = zip(self.block, self.y.shape, strict=True)
        return tuple(size if part.stop is None else part.stop - part.start for part, size in pairs)

    @property
    def series(self) -> int:
        return math.prod(self.shape) // self.length

    def extra_rows(self) -> Array | None:
        return None if self.extra is None else as_rows(self.extra, self.axis, "float32", 0.0)

    def rows_beside_y(self, values: Array | None, width: int) -> Array | None:
        return None if values is None else companion_rows(values, self.y, self.axis, width)

    def as_block(self, rows: Array) -> Array:
        return as_block(rows, self.shape, self.axis)

    def direct_target(self, y: Array) -> Array | None:
        """Return the first result's block like the rows `y`, if a kernel can write into it."""
        result = self.results[0]
        if not isinstance(result, np.ndarray) or np.ma.isMaskedArray(result):
            return None
        view = np.asarray(result[self.block])
        view = view if self.axis == view.ndim - 1 else np.moveaxis(view, self.axis, -1)
        fits = view.flags.c_contiguous and view.dtype == y.dtype and view.size == y.size
        return view.reshape(y.shape) if fits and view.flags.aligned else None
