"""Take a portion from the host to the device and back, as it is stored.

The host only copies. The device converts, swaps bytes, transposes, broadcasts and fills in masks.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray, Array
from ...base.arrays import to_host
from ...base.blocks import with_length
from ...base.pinned import to_gpu
from ..portion import Portion
from ..protocol import Rows
from . import layouts
from .layouts import Layout, Stored
from .link import Link

_FLOAT64 = np.dtype(np.float64)


class Transfer:
    """One portion's way, in steps. Only `rows` and `pack` launch kernels."""

    def __init__(self, link: Link, portion: Portion) -> None:
        """Start the copies to the device."""
        self._link, shape, axis = link, tuple(portion.y.shape), portion.axis
        self._y = _Input(portion.y, shape, axis, np.dtype(portion.dtype), math.nan)
        self._weights = _companion(portion, portion.weights, portion.length)
        self._lam = _companion(portion, portion.lam, 1)
        self._outputs = [
            (_Held if isinstance(result, link.cupy.ndarray) else _Output)(portion, result)
            for result in portion.results
        ]
        self._portion, self._extra, extra = portion, None, portion.extra
        if isinstance(extra, np.ndarray):
            self._extra = _Input(extra, extra.shape, axis, extra.dtype, 0.0)
        inputs = [each for each in (self._y, self._weights, self._lam, self._extra) if each]
        up, self._down = link.slots(
            [layout.nbytes for each in inputs for _, layout in each.pieces],
            [each.most_bytes for each in self._outputs],
        )
        for each in inputs:
            each.send(link, [up.pop(0) for _ in each.pieces])

    def rows(self) -> Rows:
        cupy = self._link.cupy
        return Rows(
            y=self._y.rows(cupy),
            weights=None if self._weights is None else self._weights.rows(cupy),
            lam=None if self._lam is None else self._lam.rows(cupy),
            target=None,
            extra=self._extra.rows(cupy) if self._extra else self._portion.extra_rows(),
        )

    def pack(self, found: list[Array]) -> None:
        for output, rows in zip(self._outputs, found, strict=True):
            output.pack(self._link.cupy, rows)

    def fetch(self) -> list[Array | None]:
        """Return the results' blocks. They hold from the stream's end to the link's next use."""
        pairs = zip(self._outputs, self._down, strict=True)
        return [output.fetch(self._link, slot) for output, slot in pairs]


class _Input:
    """A block that becomes the rows of a block of this shape."""

    def __init__(
        self,
        block: AnyArray,
        shape: tuple[int, ...],
        axis: int,
        dtype: np.dtype[Any],
        missing: float,
    ) -> None:
        self.shape, self.axis, self.dtype, self.missing = shape, axis, dtype, missing
        mask = np.ma.getmask(block) if np.ma.isMaskedArray(block) else np.ma.nomask
        values = to_host(block.data if np.ma.isMaskedArray(block) else block)
        if values.dtype.itemsize > 8:  # the device has no long double
            values = values.astype(dtype)
        if mask is np.ma.nomask:  # what is one in memory crosses once
            values = values[tuple(slice(None if stride else 1) for stride in values.strides)]
        self.layout = layout = Layout.like(values, values.shape)
        self.pieces: list[tuple[AnyArray, Layout]] = [(values, layout)]
        if mask is not np.ma.nomask:
            self.pieces.append((mask, layout._replace(dtype=np.dtype(bool))))
        self._sent: list[AnyArray] = []

    def send(self, link: Link, slots: list[NDArray[np.uint8]]) -> None:
        for (values, layout), slot in zip(self.pieces, slots, strict=True):
            np.copyto(layout.view(slot), values)
            self._sent.append(link.send(slot))

    def rows(self, cupy: Any) -> AnyArray:
        """Call this once: what was sent is then free for other uses."""
        layout, n = self.layout, self.shape[self.axis]
        (data, *masks), self._sent = self._sent, []
        size = math.prod(self.shape) // n, n
        if not masks and layout.dtype == self.dtype and layout.is_rows(self.shape, self.axis):
            return cupy.ndarray(size, self.dtype, data.data)
        rows, starts = cupy.empty(size, self.dtype), to_gpu(layout.starts(self.shape, self.axis))
        stored = Stored.of(layout, self.axis, n, data, starts)
        layouts.to_rows(stored, masks[0] if masks else None, self.missing, rows)
        return rows


def _companion(portion: Portion, values: AnyArray | None, width: int) -> _Input | None:
    """Return weights or λ. One row or one column is too little to be worth a kernel."""
    if values is None:
        return None
    if width > 1 and math.prod(values.shape) > values.shape[portion.axis]:
        return _Input(values, tuple(portion.y.shape), portion.axis, _FLOAT64, 0.0)
    rows: AnyArray = portion.rows_beside_y(values, width)
    return _Input(rows, rows.shape, 1, _FLOAT64, 0.0)


class _Output:
    """Rows that become a block of a result."""

    def __init__(self, portion: Portion, result: AnyArray) -> None:
        self.portion, self.width = portion, int(result.shape[portion.axis])
        self.layout = Layout.like(result, with_length(portion.shape, portion.axis, self.width))
        # Single values come back as they are, in whatever dtype the step gave them.
        self.most_bytes = self.layout.nbytes if self.width > 1 else 8 * portion.series
        self._packed: AnyArray = None

    def pack(self, cupy: Any, rows: AnyArray) -> None:
        layout, axis = self.layout, self.portion.axis
        if self.width > 1 and layout.dtype.itemsize < rows.itemsize:
            rows = rows.astype(layout.dtype.newbyteorder("="))
        self._packed = rows = cupy.ascontiguousarray(rows)
        if self.width == 1 or (layout.dtype == rows.dtype and layout.is_rows(layout.shape, axis)):
            return
        self._packed = cupy.empty(layout.nbytes, np.uint8)
        starts = to_gpu(layout.starts(layout.shape, axis))
        layouts.from_rows(Stored.of(layout, axis, self.width, self._packed, starts), rows)

    def fetch(self, link: Link, slot: NDArray[np.uint8]) -> Array | None:
        packed, self._packed = self._packed, None
        link.fetch(packed, slot := slot[: packed.nbytes])
        if self.width > 1:
            return self.layout.view(slot)
        return self.portion.as_block(slot.view(packed.dtype))


class _Held(_Output):
    """A result that stays on the device."""

    def __init__(self, portion: Portion, result: AnyArray) -> None:
        self.portion, self.result, self.most_bytes = portion, result, 0

    def pack(self, cupy: Any, rows: AnyArray) -> None:
        self.result[self.portion.block] = self.portion.as_block(rows)

    def fetch(self, link: Link, slot: NDArray[np.uint8]) -> None:
        return None
