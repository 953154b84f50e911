"""The kernel for `stages.jitter`, which states what it computes. Lanes run along a series.

Each s is worked out in float64 and then kept in float32, which halves the cost of the two passes.
"""

from __future__ import annotations

import math
from typing import Any

from ..stages.jitter import GAIN, LAGS, MOST_ZEROS, REACH, SPECK
from ..stages.pointwise import if_less
from .compiling import inlined, kernel
from .logarithm import LN2, log2
from .simd import cast, lane_of, load, split_exponent, store, total, zeros, zeros_as

LANES = 8
_WIDTH = (0,) * LANES
_RUN = 128 * LANES  # stencils whose mantissas float32 can multiply without overflow


@inlined
def _square(zero: Any, y: Any, weights: Any, table: Any, place: Any, point: int) -> Any:
    """Return s for the stencils that start at `point`; not finite where one lacks a point."""
    row, index, lag, gain, per_unit = place
    n = y.shape[1]
    at = row * n + point
    a, b = load(y, at, zero), load(y, at + lag, zero)
    c, d = load(y, at + 2 * lag, zero), load(y, at + 3 * lag, zero)
    if table is None:
        c0, c1, c2, c3 = zero - 1.0, zero + 3.0, zero - 3.0, zero + 1.0
        bend = ((d - a) + (b - c) * 3.0) * gain
    else:
        at = 4 * index * n + point
        c0, c1 = load(table, at, zero), load(table, at + n, zero)
        c2, c3 = load(table, at + 2 * n, zero), load(table, at + 3 * n, zero)
        bend = (c1 * (b - a) + c2 * (c - a) + c3 * (d - a)) * gain
    square = bend * bend
    if weights is not None:
        at = (row * n if weights.shape[0] > 1 else 0) + point
        mass = c0 * c0 * _weight(weights, at, per_unit, zero)
        mass = mass + c1 * c1 * _weight(weights, at + lag, per_unit, zero)
        mass = mass + c2 * c2 * _weight(weights, at + 2 * lag, per_unit, zero)
        mass = mass + c3 * c3 * _weight(weights, at + 3 * lag, per_unit, zero)
        square = square * mass * (1 / GAIN)
    return square


@inlined
def _weight(weights: Any, at: int, per_unit: float, zero: Any) -> Any:
    weight = load(weights, at, zero) * per_unit
    return if_less(zero, weight, weight, math.nan)


@inlined
def _fill(y: Any, weights: Any, table: Any, place: Any, span: Any, squares: Any) -> float:
    """Store s for the stencils from `start` to `stop`, `shift` further on, and return their sum."""
    start, stop, shift = span
    whole, body, tail = stop - (stop - start) % LANES, zeros(_WIDTH), zeros((0,))
    for point in range(start, whole, LANES):
        square = _square(zeros(_WIDTH), y, weights, table, place, point)
        store(squares, point + shift, square)
        body = body + if_less(square, math.inf, square, 0.0)
    for point in range(whole, stop):
        single = _square(zeros((0,)), y, weights, table, place, point)
        store(squares, point + shift, single)
        tail = tail + if_less(single, math.inf, single, 0.0)
    summed: float = total(body) + total(tail)
    return summed


@inlined
def _edge(index: int, width: int, middle: int, left_over: int) -> int:
    """Return where a segment starts in the scratch."""
    return index * width + (left_over if index > middle else 0)


@inlined
def _sums(squares: Any, start: int, stop: int, least: float) -> Any:
    """Return the number of stencils; and of those over `least` the number, Σ log₂ s and least s."""
    zero = zeros_as(squares, zeros(_WIDTH))
    count, moved, logs, floor, smallest = zero, zero, zero, cast(least, zero), zero + math.inf
    for first in range(start, stop, _RUN):
        product = zero + 1.0  # one logarithm of a product is cheaper than many
        for point in range(first, min(first + _RUN, stop), LANES):
            square = load(squares, point, zero)
            count = count + if_less(square, math.inf, 1.0, 0.0)
            square = if_less(floor, square, square, math.inf)
            moved = moved + if_less(square, math.inf, 1.0, 0.0)
            smallest = if_less(square, smallest, square, smallest)
            mantissa, exponent = split_exponent(if_less(square, math.inf, square, 1.0))
            product, logs = product * mantissa, logs + exponent
        logs = logs + log2(product)
    return total(count), total(moved), total(logs), smallest


@inlined
def _level(count: float, moved: float, logs: float, smallest: Any, least: float) -> float:
    """Return log₂ of the geometric mean, from the results of `_sums`."""
    if not moved:
        return math.log2(least)
    if count == moved:
        return logs / moved
    blanks, lowest = min(count - moved, MOST_ZEROS), math.inf
    for lane in range(LANES):
        lowest = min(lowest, lane_of(smallest, lane))
    return (logs + blanks * math.log2(lowest)) / (moved + blanks)


@inlined
def _clipped_mean(
    squares: Any, width: int, middle: int, left_over: int, least: float, levels: Any
) -> Any:
    """Return the jitter and the number of stencils."""
    last = 2 * middle
    zero = zeros_as(squares, zeros(_WIDTH))
    count, moved, logs, smallest = 0.0, 0.0, 0.0, zero + math.inf
    for index in range(last + 1):
        start, stop = (
            _edge(index, width, middle, left_over),
            _edge(index + 1, width, middle, left_over),
        )
        part = _sums(squares, start, stop, least)
        levels[index] = _level(part[0], part[1], part[2], part[3], least)
        count, moved, logs = count + part[0], moved + part[1], logs + part[2]
        smallest = if_less(part[3], smallest, part[3], smallest)
    overall = _level(count, moved, logs, smallest, least)

    mass, moment, usual = zeros(_WIDTH), zeros(_WIDTH), REACH * math.exp(LN2 * overall)
    for index in range(last + 1):
        local = min(levels[max(index - 1, 0)], levels[index], levels[min(index + 1, last)])
        cut = REACH * math.exp(LN2 * local) if local > overall else usual
        limit, per_cut, kept, weighted = cast(cut, zero), cast(1 / cut, zero), zero, zero
        start, stop = (
            _edge(index, width, middle, left_over),
            _edge(index + 1, width, middle, left_over),
        )
        for point in range(start, stop, LANES):
            square = load(squares, point, zero)
            square = if_less(square, limit, square, limit)
            share = (limit - square) * per_cut
            kept, weighted = kept + share, weighted + share * square
        mass, moment = mass + cast(kept, mass), moment + cast(weighted, mass)
    return total(moment) / total(mass) if count else 0.0, count


@kernel
def measure(
    y: Any, weights: Any, table: Any, settings: Any, width: int, squares: Any, levels: Any, out: Any
) -> None:
    """Fill `out` (4, series) with the fields of a `Jitter`. `weights` and `table` may be None.

    `settings` is (3, series): 1 / scale, 1 / unit, and the s that counts as zero. The scratch is
    `squares`, n + LANES float32, and `levels`, one for each segment of `width` stencils.
    """
    for row in range(y.shape[0]):
        for index in range(len(LAGS)):
            end = max(0, y.shape[1] - 3 * LAGS[index])
            place = row, index, LAGS[index], settings[0, row], settings[1, row]
            # The middle segment is filled up to whole vectors with missing stencils.
            middle = max(0, end // width - 1) // 2
            split = end - middle * width
            shift = -split % LANES
            summed = _fill(y, weights, table, place, (0, split, 0), squares)
            for point in range(split, split + shift):
                squares[point] = math.inf
            summed += _fill(y, weights, table, place, (split, end, shift), squares)
            least = max(settings[2, row], SPECK / max(end, 1) * summed)
            left_over = split + shift - (middle + 1) * width
            found = _clipped_mean(squares, width, middle, left_over, least, levels)
            out[2 * index, row], out[2 * index + 1, row] = found
