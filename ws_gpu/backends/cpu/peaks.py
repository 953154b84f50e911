"""The kernel for `stages.peaks`, which states what it computes. Lanes run along a series."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...base.array_types import Floats
from ..stages.peaks import Tuning
from ..stages.pointwise import if_less, larger, root, smaller
from .compiling import inlined, kernel
from .logarithm import LN2, log2
from .simd import cast, load, store, total, zeros, zeros_as

LANES = 8
SPARE = 2 * LANES  # missing points after a level, for the last vector's taps
_WIDTH = (0,) * LANES


class Scratch(NamedTuple):
    values: Floats  # one level; NaN where missing
    spread: Any  # its variances, in float32
    responses: Any  # of all scales, in float32, each filled up to whole vectors
    strong: Floats  # (2, as many): the strong ones, and what each counts for
    bends: Floats  # of each level


@inlined
def _bend(rule: Tuning, scratch: Scratch, length: int) -> float:
    wide, values, spread = zeros(_WIDTH), scratch.values, scratch.spread
    zero = zeros_as(spread, wide)
    whole, moved, logs = zero, zero, wide
    for at in range(0, length - 3, LANES):
        outer = load(values, at + 3, wide) - load(values, at, wide)
        third = outer - 3.0 * (load(values, at + 2, wide) - load(values, at + 1, wide))
        third = cast(third / rule.rounding, zero)
        inner = load(spread, at + 1, zero) + load(spread, at + 2, zero)
        square = third * third / (load(spread, at, zero) + load(spread, at + 3, zero) + 9.0 * inner)
        whole = whole + if_less(-square, 1.0, 1.0, 0.0)
        moved = moved + if_less(-square, -1.0, 1.0, 0.0)
        logs = logs + log2(larger(square, 1.0))
    if total(whole) < 4:
        return -1.0
    mean = LN2 * total(logs) / max(total(moved), 1.0)
    size: float = math.sqrt(math.exp(mean) * total(moved) / total(whole))
    return size * rule.rounding / rule.geometric


@inlined
def _relief(values: Floats, length: int) -> float:
    most = 0.0
    for at in range(length - 2):
        bend = abs((values[at] - values[at + 1]) + (values[at + 2] - values[at + 1]))
        most = bend if bend > most else most
    return most


@inlined
def _respond(scratch: Scratch, length: int, lag: int, first: int) -> int:
    """Store p over the root of its variance, from `first` on. Return where that ends."""
    wide, values, spread = zeros(_WIDTH), scratch.values, scratch.spread
    zero = zeros_as(spread, wide)
    for at in range(0, length - 4 * lag, LANES):
        b, c = load(values, at + lag, wide), load(values, at + 2 * lag, wide)
        d = load(values, at + 3 * lag, wide)
        left = cast((load(values, at, wide) - b) + (c - b), zero)
        right = cast((c - d) + (load(values, at + 4 * lag, wide) - d), zero)
        middle, most = cast((c - b) + (c - d), zero) * 0.5, zero
        for tap in range(5):
            most = larger(load(spread, at + tap * lag, zero), most)
        peak = larger(smaller(smaller(left, right), middle), 0.0)
        trough = smaller(larger(larger(left, right), middle), 0.0)
        store(scratch.responses, first, if_less(most, math.inf, (peak + trough) / root(most), 0.0))
        first += LANES
    return first


@inlined
def _close(scratch: Scratch, length: int) -> None:
    for at in range(length, length + SPARE):
        scratch.values[at], scratch.spread[at] = math.nan, math.inf


@inlined
def _halve(scratch: Scratch, length: int) -> None:
    values, spread = scratch.values, scratch.spread
    for at in range(length // 2):
        u, v = spread[2 * at], spread[2 * at + 1]
        kept = 2 * at + ((4 * v < u) | ((values[2 * at + 1] < values[2 * at]) & (v <= 4 * u)))
        values[at], spread[at] = values[kept], spread[kept]


@inlined
def _height(rule: Tuning, scratch: Scratch, edges: Any, noise: float) -> float:
    """Take the threshold off the responses. Return the height over the noise."""
    responses, strong, zero = (
        scratch.responses,
        scratch.strong,
        zeros_as(scratch.spread, zeros(_WIDTH)),
    )
    for at in range(0, edges[-1], LANES):
        p = load(responses, at, zero) * (1 / noise)
        store(responses, at, larger(p - rule.threshold, 0.0) + smaller(p + rule.threshold, 0.0))
    found, count = 0, 0.0
    for at in range(edges[-1]):
        if responses[at] > rule.strong:
            strong[0, found], strong[1, found] = responses[at], 1.0 if at < edges[1] else 0.5
            found, count = found + 1, count + strong[1, found]
    rank = rule.rank + rule.rank_share * count
    height, span = rule.strong, rule.octaves
    for _ in range(rule.halvings):
        span /= 2
        limit, above = height * 2.0**span, 0.0
        for at in range(found):
            above += strong[1, at] * (strong[0, at] > limit)
        height = limit if above > rank else height
    return height


@inlined
def _width(rule: Tuning, responses: Any, edges: Any, height: float) -> float:
    mass, moment = rule.doubt, rule.doubt * rule.usual_level
    zero = zeros_as(responses, zeros(_WIDTH))
    for index in range(edges.size - 1):
        evidence = zeros(_WIDTH)
        is_fine = index < rule.fine_scales
        deep, trough = (rule.loud, rule.fine_trough) if is_fine else (rule.strong, rule.trough)
        for at in range(edges[index], edges[index + 1], LANES):
            p = load(responses, at, zero)
            share = smaller(larger(p * (1 / height), -1.0), 1.0)
            sign = if_less(p, -deep, -trough, if_less(p, 0.0, -1.0, 1.0))
            evidence = evidence + sign * share * share
        vote = (max(total(evidence), 0.0) * rule.tilt**index / min(index + 1, 2)) ** 4
        mass, moment = mass + vote, moment + index * vote
    return float(rule.width * 2.0 ** (moment / mass))


@kernel
def measure(
    rule: Tuning, y: Any, weights: Any, survey: Any, scratch: Scratch, edges: Any, out: Any
) -> None:
    """Fill `out` (4, series) with the fields of `Peaks`.

    `survey` is (unit, centre, scale). `edges` is scratch for where each scale's responses start.
    """
    bends = scratch.bends
    for row in range(y.shape[0]):
        length, weight_row = y.shape[1], min(row, weights.shape[0] - 1)
        unit, centre, gain = survey[0][row], survey[1][row], 1 / survey[2][row]
        for at in range(length):
            value, weight = (y[row, at] - centre) * gain, weights[weight_row, at]
            seen = (value - value == 0) & (weight > 0)
            scratch.values[at] = value if seen else math.nan
            scratch.spread[at] = unit / weight if seen else math.inf
        edges[0], noise, ripple, relief = 0, -1.0, 0.0, 0.0
        for level in range(bends.size):
            _close(scratch, length)
            bends[level] = _bend(rule, scratch, length)
            noise = noise if noise >= 0 else bends[level]
            if level < bends.size - rule.broad_levels:
                ripple = max(ripple, bends[level])
            if level == bends.size - 1:
                relief = _relief(scratch.values, length)
            for index in range(level + min(level, 1), level + 2):
                edges[index + 1] = _respond(scratch, length, min(index + 1, 2), edges[index])
            _halve(scratch, length)
            length //= 2
        noise = max(noise, min(ripple, rule.faint * relief), rule.rounding)
        height = _height(rule, scratch, edges, noise)
        width, crowding = _width(rule, scratch.responses, edges, height), 0.0
        middle = min(max(math.log2(2 * width), 0.0), bends.size - 1.0)
        for level in range(bends.size):
            crowding += max(1 - abs(middle - level), 0.0) * max(bends[level], 0.0)
        out[0, row], out[1, row], out[2, row] = noise, crowding, width
        out[3, row] = height * noise
