"""The kernel for `stages.residuals`, which states what it computes. Lanes run along a series."""

from __future__ import annotations

import math
from typing import Any

from ..stages.pointwise import if_less, larger, root
from ..stages.residuals import GAIN
from .compiling import inlined, kernel
from .simd import lane_of, load, store, total, zeros, zeros_as

LANES = 8
_WIDTH, _ONE = (0,) * LANES, (0,)


@inlined
def _fill(width: Any, y: Any, weights: Any, z: Any, place: Any, span: Any, work: Any) -> None:
    """Store the residuals, which are not finite where a point is missing."""
    (row, gain, per_unit), zero, n = place, zeros(width), y.shape[1]
    for point in range(span[0], span[1], len(width)):
        residual = (load(y, row * n + point, zero) - load(z, row * n + point, zero)) * gain
        if weights is not None:
            weight = load(weights, (row * n if weights.shape[0] > 1 else 0) + point, zero)
            residual = if_less(zero, weight, root(weight * per_unit) * residual, math.nan)
        store(work, point, residual * GAIN)


@inlined
def _size(value: Any) -> Any:
    return larger(value, -value)


@kernel
def measure(y: Any, weights: Any, z: Any, unit: Any, scale: Any, work: Any, out: Any) -> None:
    """Fill `out` (7, series) with the fields of `Residuals`. `weights` may be None.

    `work` is n + LANES float32, all NaN.
    """
    n, zero = y.shape[1], zeros_as(work, zeros(_WIDTH))
    whole = n - n % LANES
    for row in range(y.shape[0]):
        place = row, 1 / scale[row], 1 / unit[row]
        _fill(_WIDTH, y, weights, z, place, (0, whole), work)
        _fill(_ONE, y, weights, z, place, (whole, n), work)
        runs = power = products = squared = steps = bends = largest = zero
        for point in range(0, n - 2, LANES):
            a, b = load(work, point, zero), load(work, point + 1, zero)
            c = load(work, point + 2, zero)
            bend = _size((a - b) + (c - b))
            a, b = if_less(bend, math.inf, a, 0.0), if_less(bend, math.inf, b, 0.0)
            runs = runs + if_less(bend, math.inf, 1.0, 0.0)
            power, products, squared = power + b * b, products + a * b, squared + (a * b) * (a * b)
            steps, bends = steps + _size(a - b), bends + if_less(bend, math.inf, bend, 0.0)
            largest = larger(larger(_size(a), if_less(bend, math.inf, _size(c), 0.0)), largest)
        out[0, row], out[1, row], out[2, row] = total(runs), total(power), total(products)
        out[3, row], out[4, row], out[5, row] = total(squared), total(steps), total(bends)
        out[6, row] = 0.0
        for lane in range(LANES):
            out[6, row] = max(out[6, row], lane_of(largest, lane))
