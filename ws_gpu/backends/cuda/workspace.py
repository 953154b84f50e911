"""What one stream keeps on the device during a call: scratch, tables and FFT plans."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...base.array_types import AnyArray
from ...base.pinned import to_gpu

Layout: TypeAlias = tuple[tuple[int, ...], DTypeLike]  # an array's shape and dtype
# Tables by id: the original, which keeps the id unique; the copy; and the event of its arrival.
Sent: TypeAlias = dict[int, tuple[NDArray[Any], AnyArray, Any]]

_ALIGNMENT = 256
_PLAN_SHARE = 8  # the FFT plans' work areas get one part in this many of the budget
_PLAN_POINTS = 1 << 30  # cuFFT's plans count in 32 bits


class Workspace:
    """One block of scratch serves every kernel in turn, so that CuPy's pool does not fragment."""

    def __init__(self, cupy: Any, sent: Sent | None = None) -> None:
        """The streams of one card share `sent`. It must outlive the work of them all."""
        self.cupy = cupy
        self._sent = {} if sent is None else sent
        self._budget = 0
        self._block: AnyArray | None = None
        self._tables: dict[int, AnyArray] = {}  # those that this stream has waited for
        self._plans: dict[tuple[int, int], tuple[Any, int]] = {}  # with the work area's bytes

    @property
    def room(self) -> int:
        """The bytes of scratch that a launch may take."""
        return self._budget - self._budget // _PLAN_SHARE

    def limit_to(self, budget: int) -> None:
        if budget < self._budget:
            self.clear()
        self._budget = budget

    def clear(self) -> None:
        self._block, self._tables, self._plans = None, {}, {}

    def scratch(self, *layouts: Layout) -> list[AnyArray]:
        """Return arrays that lie one after another. They overwrite those of the last call."""
        sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
        starts = np.cumsum([0, *(-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes)]).tolist()
        if self._block is None or self._block.size < starts[-1]:
            outgrown, self._block = 0 if self._block is None else self._block.size, None
            if outgrown > self._budget // _PLAN_SHARE:  # the pool would hold it beside the new one
                self.cupy.get_default_memory_pool().free_all_blocks(
                    self.cupy.cuda.get_current_stream()
                )
            self._block = self.cupy.empty(starts[-1], np.uint8)
        return [
            self.cupy.ndarray(shape, dtype, self._block.data + start)
            for (shape, dtype), start in zip(layouts, starts, strict=False)
        ]

    def table(self, values: NDArray[Any] | None) -> AnyArray | None:
        """Return a copy on the device of a host array that never changes."""
        if values is None:
            return None
        if (key := id(values)) not in self._tables:
            stream = self.cupy.cuda.get_current_stream()
            if key in self._sent:
                stream.wait_event(self._sent[key][2])
            else:
                self._sent[key] = values, to_gpu(values), stream.record()
            self._tables[key] = self._sent[key][1]
        return self._tables[key]

    def rfft(self, rows: AnyArray, out: AnyArray) -> None:
        """Transform an even number of rows into `out`, which is complex and seen as real.

        CuPy's own `rfft` would copy the input, and its cache of plans has no limit in bytes.
        """
        cufft, (count, n) = self.cupy.cuda.cufft, rows.shape
        allowance, work = self._budget // _PLAN_SHARE, work_bytes(n, rows.itemsize)
        # Rows go in pairs, because a transform must start on a complex number's boundary.
        most_pairs = max(1, min(allowance // (2 * work), _PLAN_POINTS // n) // 2)
        size = 2 * even_share(count // 2, most_pairs)
        kind = cufft.CUFFT_R2C if rows.dtype == np.float32 else cufft.CUFFT_D2Z
        if (kind, size) not in self._plans:
            if size * work + sum(area for _, area in self._plans.values()) > allowance:
                self._plans = {}
            self._plans[kind, size] = cufft.Plan1d(n, kind, size), size * work
        for top in range(0, count, size):
            part = slice(min(top, count - size), top + size)  # the last overlaps, to keep the plan
            self._plans[kind, size][0].fft(rows[part], out[part], cufft.CUFFT_FORWARD)


def even_share(total: int, most: int) -> int:
    """Return the size of the fewest equal parts of `total` that are at most `most`, or 1."""
    parts = -(-total // max(1, most))
    return -(-total // parts)


def work_bytes(n: int, itemsize: int) -> int:
    """Estimate cuFFT's work area for one row. If that falls short, the batch shrinks.

    It is taken as one complex number a point, or 8 for a length with a prime factor over 7.
    """
    rest = n
    for prime in (2, 3, 5, 7):
        while rest % prime == 0:
            rest //= prime
    return 2 * itemsize * n * (1 if rest == 1 else 8)
