"""The kernel that spreads a coarse sweep over the whole grid, one series to a SIMD lane.

A matrix product would do, but it wakes the BLAS's own threads, which then spin beside ours and
halve their speed.
"""

from __future__ import annotations

from typing import Any

from ..pointwise import exponential, larger
from ..recurrence import fma
from .logarithm import LN2, log2
from .simd import gather, kernel, load, row_pointers, scatter, store, zeros

LANES = 8
_WIDTH = (0,) * LANES


@kernel
def spread(
    known: Any, rows: Any, matrix: Any, spans: Any, in_logs: bool, work: Any, out: Any
) -> None:
    """Fill `out` with `known` times `matrix`. `rows` is a multiple of `LANES` long.

    Column k of the matrix sums to 1, and is zero outside the rows `spans[0, k]` to `spans[1, k]`.
    Working from the last of those keeps the exponent small, and gives a node back exactly.
    """
    zero = zeros(_WIDTH)
    for first in range(0, rows.size, LANES):
        source = row_pointers(known, rows, first, _WIDTH)
        target = row_pointers(out, rows, first, _WIDTH)
        for node in range(known.shape[1]):
            value = gather(source, node, zero)
            store(work, node * LANES, log2(larger(value, 1e-300)) * LN2 if in_logs else value)
        for column in range(matrix.shape[1]):
            last, change = spans[1, column], zero
            base = load(work, last * LANES, zero)
            for node in range(spans[0, column], last):
                change = fma(load(work, node * LANES, zero) - base, matrix[node, column], change)
            if in_logs:
                value = larger(gather(source, last, zero), 1e-300) * exponential(change)
            else:
                value = base + change
            scatter(target, column, value)
