"""A stream, and the buffer on the host through which its copies go."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base import pinned
from ...base.array_types import AnyArray

_ALIGNMENT = 256


class Link:
    """One buffer serves both ways, because the stream sends a batch before it fetches anything."""

    def __init__(self, cupy: Any) -> None:
        self.cupy, self.stream = cupy, cupy.cuda.Stream(non_blocking=True)
        self.shrink(0)

    def shrink(self, most: int) -> None:
        """Give the buffer back, unless it is pinned and no larger than this."""
        if not (most and self._is_pinned and self._buffer.size <= most):
            self._buffer: NDArray[np.uint8] = np.empty(0, np.uint8)
            self._is_pinned: bool = False

    def slots(self, *ways: Sequence[int]) -> list[list[NDArray[np.uint8]]]:
        """Return parts of the buffer with these sizes. Those of different ways overlap.

        The stream must be idle.
        """
        edges = [
            list(accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0))
            for sizes in ways
        ]
        if (needed := max(starts[-1] for starts in edges)) > self._buffer.size:
            self.shrink(0)
            buffer = pinned.own_buffer(needed)
            self._is_pinned = buffer is not None
            self._buffer = np.empty(needed, np.uint8) if buffer is None else buffer
        return [
            [self._buffer[start : start + size] for start, size in zip(starts, sizes, strict=False)]
            for starts, sizes in zip(edges, ways, strict=True)
        ]

    def send(self, slot: NDArray[np.uint8]) -> AnyArray:
        on_device = self.cupy.empty(slot.size, np.uint8)
        on_device.data.copy_from_host_async(slot.ctypes.data, slot.size, self.stream)
        return on_device

    def fetch(self, array: AnyArray, slot: NDArray[np.uint8]) -> None:
        """The array is contiguous. The slot is filled once the stream is done."""
        assert array.nbytes == slot.size
        array.data.copy_to_host_async(slot.ctypes.data, slot.size, self.stream)
