"""The kernels for `stages.misfit`, which states what they compute. Lanes run along a series."""

from __future__ import annotations

import math
from typing import Any

from ..stages.misfit import BENT, BESIDE, CLIFF, HALF_BENT, KNEE, STEPS, Upsampling
from ..stages.pointwise import if_less, larger, root, smaller
from .compiling import inlined, kernel
from .logarithm import LN2, log2
from .simd import load, store, total, zeros, zeros_as

LANES = 8
_WIDTH, _ONE = (0,) * LANES, (0,)


@inlined
def _sums(width: Any, work: Any, residual: Any, row: int, span: Any) -> Any:
    """Move the residuals from `work` into their row, and return the first three of `Misfit`."""
    zero = zeros_as(work, zeros(width))
    loss = below = move = zeros(width)
    for point in range(span[0], span[1], len(width)):
        at, r = row * residual.shape[1] + point, load(work, point, zero)
        change, low = r - load(residual, at, zero), smaller(r, 0.0)
        store(residual, at, r)
        loss = loss + log2(larger(r * r * KNEE**-2, 0.0) + 1.0)
        below, move = below + low * low, move + larger(larger(change, -change), 0.0)
    return total(loss) * LN2, total(below), total(move)


@inlined
def _end(work: Any, first: int, stop: int, direction: int, gauge: tuple[float, float]) -> float:
    (margin, tall), least, term, summed = gauge, math.inf, 0.0, 0.0
    for point in range(first, stop, direction):
        if work[point] <= 0:
            break
        if work[point] < least:
            least, term = work[point], math.log1p((work[point] / tall) ** 2)
        if work[point] > 0:
            margin -= 1
            summed += term * (margin < 0)
    return summed


@kernel
def misfit(
    y: Any, roots: Any, gauge: Any, nodes: Any, way: Upsampling, work: Any, residual: Any, out: Any
) -> None:
    """Fill `out` (4, series) with the sums of `Misfit`, and renew `residual`.

    `roots` is the roots of the weights, and `gauge` is (3, series). `work` is n float32.
    """
    n = y.shape[1]
    whole = n - n % LANES
    for row in range(y.shape[0]):
        values, z, own, factor = (
            y[row],
            nodes[row],
            roots[min(row, roots.shape[0] - 1)],
            gauge[0, row],
        )
        for point in range(n):
            node = way.node[point] & 0xFFFFFFFF  # which spares numba's test for a negative index
            left = z[node] + 0.0
            r = (values[point] - (left + way.share[point] * (z[node + 1] - left))) * own[point]
            work[point] = r * factor if (own[point] > 0) & (r - r == 0) else math.nan
        body = _sums(_WIDTH, work, residual, row, (0, whole))
        tail = _sums(_ONE, work, residual, row, (whole, n))
        for k in range(3):
            out[k, row] = body[k] + tail[k]
        lobes = gauge[1, row], gauge[2, row]
        out[3, row] = _end(work, 0, n, 1, lobes) + _end(work, n - 1, -1, -1, lobes)


@inlined
def _cliff(values: Any, roots: Any) -> float:
    tallest = 0.0
    for point in range(BESIDE, values.size - 1 - BESIDE):
        step = abs(values[point + 1] - values[point])
        before, after = values[point] - values[point - 1], values[point + 2] - values[point + 1]
        further = values[point + 3] - values[point + 2]
        if step > CLIFF * max(abs(before), abs(after), abs(further)):  # few pass this
            lower = 0
            for other in range(point - BESIDE, point + BESIDE + 1):
                lower += step > CLIFF * abs(values[other + 1] - values[other])
            if lower == 2 * BESIDE:
                tallest = max(tallest, step * min(roots[point], roots[point + 1]))
    return tallest


@kernel
def straying(y: Any, roots: Any, gauge: Any, z: Any, work: Any, out: Any) -> None:
    """Fill `out` (3, series) with the fields of `Straying`. `work` is n float64."""
    n = y.shape[1]
    for row in range(y.shape[0]):
        own, step, above, below = roots[min(row, roots.shape[0] - 1)], int(gauge[1, row]), 0.0, 0.0
        for point in range(n):
            value = y[row, point]
            work[point] = value if (own[point] > 0) & (value - value == 0) else math.nan
            depth = own[point] * (z[row, point] - work[point])
            below = depth if depth > below else below
        half, last = STEPS // 2 * step, (0.0, 0.0, 0.0)
        for start in range(0, n if n > 2 * step else 0, half):
            count = summed = bent = 0.0
            for point in range(start, min(start + half, n)):
                at = min(max(point, step), n - 1 - step)
                r, middle = own[point] * (work[point] - z[row, point]), work[at]
                bend = own[point] * abs((work[at - step] - middle) + (work[at + step] - middle))
                if math.isfinite(r + bend):
                    count, summed, bent = count + 1, summed + r, bent + bend
            if 2 * count > half and bent < HALF_BENT * summed:
                above = max(above, summed / count)
            before, last = last, (count, summed, bent)
            count, summed, bent = count + before[0], summed + before[1], bent + before[2]
            if count > half and bent < BENT * summed:
                above = max(above, summed / count)
        out[0, row], out[1, row] = above * gauge[0, row], below * gauge[0, row]
        out[2, row] = _cliff(work, own) * gauge[0, row]


@inlined
def _weigh(width: Any, y: Any, weights: Any, z: Any, row: int, span: Any, work: Any) -> None:
    zero, first = zeros(width), row * y.shape[1]
    for point in range(span[0], span[1], len(width)):
        weight = load(weights, (first if weights.shape[0] > 1 else 0) + point, zero)
        r = weight * (load(y, first + point, zero) - load(z, first + point, zero))
        store(work, point, if_less(r - r, 1.0, r, 0.0))


@kernel
def pooled(y: Any, weights: Any, z: Any, size: int, work: Any, blocks: Any, jitter: Any) -> None:
    """Fill the fields of `Pooled`. `work` is n + LANES float64."""
    n, zero = y.shape[1], zeros(_WIDTH)
    whole = n - n % LANES
    for row in range(y.shape[0]):
        _weigh(_WIDTH, y, weights, z, row, (0, whole), work)
        _weigh(_ONE, y, weights, z, row, (whole, n), work)
        for point in range(n, n + LANES):
            work[point] = work[n - 1]
        roots = zero
        for point in range(0, n - 1, LANES):
            change = load(work, point + 1, zero) - load(work, point, zero)
            roots = roots + root(larger(change, -change))
        jitter[row] = (total(roots) / max(n - 1, 1)) ** 2
        factor = 1 / (size * max(jitter[row], 1e-300))
        for block in range(blocks.shape[1]):
            summed = 0.0
            for point in range(block * size, min(block * size + size, n)):
                summed += work[point]
            blocks[row, block] = summed * factor
