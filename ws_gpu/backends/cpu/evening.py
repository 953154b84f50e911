"""The kernels for `stages.evening`, which states what they compute. Lanes run along a series."""

from __future__ import annotations

import math
from typing import Any

from ..stages.evening import ODD, REACH, WINDOW
from ..stages.pointwise import if_less, root
from .compiling import inlined, kernel
from .simd import cast, load, store, total, zeros, zeros_as

_WIDTH, _ONE = (0,) * 8, (0,)


@inlined
def _weight(y: Any, weights: Any, row: int, point: int, zero: Any) -> Any:
    """Return the weights from `point` on, with 0 where y is missing."""
    n = y.shape[1]
    value = load(y, row * n + point, zero)
    weight = load(weights, (row * n if weights.shape[0] > 1 else 0) + point, zero)
    return if_less(value - value, 1.0, weight, 0.0)


@inlined
def _copy(width: Any, y: Any, weights: Any, row: int, span: Any, gain: float, work: Any) -> None:
    for point in range(span[0], span[1], len(width)):
        weight = _weight(y, weights, row, point, zeros(width))
        store(work, REACH + point, weight * gain)
        store(work, work.shape[1] + REACH + point, if_less(zeros(width), weight, 1.0, 0.0))


@inlined
def _windows(width: Any, work: Any, span: Any) -> Any:
    """Return the sums over the observed points of 1, v⁻² and 1 / seen, and the number of holes."""
    wide, marks = zeros(width), work.shape[1]
    zero = zeros_as(work, wide)
    count, biases, sparseness, holes = wide, wide, wide, zero
    for point in range(span[0], span[1], len(width)):
        mass, seen, present = zero, zero, load(work, marks + point + REACH, zero)
        for k in range(WINDOW):
            mass = mass + load(work, point + k, zero)
            seen = seen + load(work, marks + point + k, zero)
        inverse = if_less(zero, present, seen / mass, 0.0)
        count, biases = count + present, biases + inverse * inverse
        sparseness = sparseness + if_less(zero, present, cast(1.0, zero) / seen, 0.0)
        holes = holes + if_less(seen, 0.5, 1.0, 0.0)
    return total(count), total(biases), total(sparseness), total(holes)


@kernel
def levels(y: Any, weights: Any, unit: Any, work: Any, out: Any) -> None:
    """Fill `out` (3, series) with the fields of `Levels`. `work` is (2, n + 2 REACH), float32."""
    n = y.shape[1]
    whole = n - n % len(_WIDTH)
    for row in range(y.shape[0]):
        _copy(_WIDTH, y, weights, row, (0, whole), 1 / unit[row], work)
        _copy(_ONE, y, weights, row, (whole, n), 1 / unit[row], work)
        for line in range(2):
            for k in range(1, REACH + 1):
                work[line, REACH - k] = work[line, REACH + k]
                work[line, REACH + n - 1 + k] = work[line, REACH + n - 1 - k]
        body, tail = _windows(_WIDTH, work, (0, whole)), _windows(_ONE, work, (whole, n))
        count = body[0] + tail[0]
        out[0, row] = math.sqrt(count / (body[1] + tail[1]))
        out[1, row] = count / (WINDOW * (body[2] + tail[2]))
        out[2, row] = body[3] + tail[3]


@inlined
def _even(width: Any, y: Any, weights: Any, z: Any, place: Any, span: Any, out: Any) -> Any:
    (row, per_level, gain), zero = place, zeros(width)
    rss, odd_rss, odd = zero, zero, zero
    for point in range(span[0], span[1], len(width)):
        at, weight = row * y.shape[1] + point, _weight(y, weights, row, point, zero) * per_level
        smooth = load(z, at, zero)
        residual = root(weight) * (load(y, at, zero) - smooth)
        store(out, at, if_less(zero, weight, smooth + residual, math.nan))
        scaled = if_less(zero, weight, residual * gain, 0.0)
        is_odd = if_less(
            zero, weight, if_less(weight, 1 / ODD, 1.0, if_less(-weight, -ODD, 1.0, 0.0)), 0.0
        )
        rss, odd = rss + scaled * scaled, odd + is_odd
        odd_rss = odd_rss + is_odd * (scaled * scaled)
    return total(rss), total(odd_rss), total(odd)


@kernel
def even(y: Any, weights: Any, z: Any, level: Any, scale: Any, out: Any, sums: Any) -> None:
    """Fill `out` and `sums` (3, series) with the fields of `Evened`. `level` is a weight."""
    n = y.shape[1]
    whole = n - n % len(_WIDTH)
    for row in range(y.shape[0]):
        place = row, 1 / level[row], 1 / scale[row]
        body = _even(_WIDTH, y, weights, z, place, (0, whole), out)
        tail = _even(_ONE, y, weights, z, place, (whole, n), out)
        for k in range(3):
            sums[k, row] = body[k] + tail[k]
