"""The kernel that takes each series' count, weights and range in one pass."""

from __future__ import annotations

import math
from typing import Any

from ..protocol import LEAST_SCALE
from ..stages.pointwise import if_less
from .compiling import inlined, kernel
from .simd import lane_of, load, total, zeros

_WIDTH = (0,) * 8


@inlined
def _scan(width: Any, y: Any, weights: Any, row: int, begin: int, end: int, found: Any) -> Any:
    zero, n = zeros(width), y.shape[1]
    count, mass, heaviest = zero, zero, zero
    lightest, low, high = zero + math.inf, zero + math.inf, zero - math.inf
    for point in range(begin, end, len(width)):
        value = load(y, row * n + point, zero)
        if weights is None:
            present = if_less(value - value, 1.0, 1.0, 0.0)
        else:
            offset = row * n if weights.shape[0] > 1 else 0
            weight = if_less(value - value, 1.0, load(weights, offset + point, zero), 0.0)
            present = if_less(zero, weight, 1.0, 0.0)
            mass = mass + weight
            lightest = if_less(weight, lightest, weight, lightest)
            heaviest = if_less(heaviest, weight, weight, heaviest)
        count = count + present
        value = value / present if weights is not None else value
        value = value + (value - value)  # NaN where missing, which loses both comparisons
        low, high = if_less(value, low, value, low), if_less(high, value, value, high)
    least, most, bottom, top = found[2:]
    for lane in range(len(width)):
        least, most = min(least, lane_of(lightest, lane)), max(most, lane_of(heaviest, lane))
        bottom, top = min(bottom, lane_of(low, lane)), max(top, lane_of(high, lane))
    return found[0] + total(count), found[1] + total(mass), least, most, bottom, top


@kernel
def survey(y: Any, weights: Any, out: Any) -> None:
    """Fill `out` (5, series) with the fields of a `Survey`. `weights` may be None."""
    n = y.shape[1]
    whole = n - n % len(_WIDTH)
    for row in range(y.shape[0]):
        found = (0.0, 0.0, math.inf, 0.0, math.inf, -math.inf)
        found = _scan(_WIDTH, y, weights, row, 0, whole, found)
        count, mass, lightest, heaviest, low, high = _scan((0,), y, weights, row, whole, n, found)
        uniform = count == n and (weights is None or lightest == heaviest)
        out[0, row] = count
        out[1, row] = 1.0 if mass == 0 else heaviest if uniform else mass / count
        out[2, row] = uniform
        out[3, row] = low / 2 + high / 2 if count else 0.0
        out[4, row] = max(high / 2 - low / 2, LEAST_SCALE) if high > low else 1.0
