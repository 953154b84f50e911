"""The kernel for `stages.spikes`, which states the rule.

Most series have no spike, and most points of the others are none. So a few vector passes bound each
point's jump, and medians and the full rule are left for those that the bound does not clear.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...base.array_types import Floats, Indices
from ..stages import spikes
from ..stages.pointwise import if_less, larger
from ..stages.spikes import FLAT, JUMP, MAD, NEAR, OVER_BEND, WIDEST
from .compiling import inlined, kernel
from .simd import lane_of, load, store, total, zeros

_WIDTH = (0,) * 8
PAD = spikes.MARGIN + WIDEST
SPARE = 2 * PAD + len(_WIDTH)  # the numbers that each scratch row needs beyond n


class Scratch(NamedTuple):
    values: Floats  # the observed ones from `PAD` on, mirrored at both ends
    weights: Floats  # likewise
    positions: Floats  # likewise; known spikes take up no room
    reach: Floats  # the most that a run which starts at each point could jump
    work: Floats
    source: Indices  # where each value lies in the series


class Noise(NamedTuple):
    typical: float  # of the bends
    quantum: float
    darkest: float
    weight: float  # the median


@inlined
def _median(values: Floats, count: int) -> float:
    """Return the lower median of the first `count`, and reorder them. No branch depends on one."""
    rank, low, high = (count - 1) // 2, 0, count
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot, below, equal = max(min(a, b), min(max(a, b), c)), low, 0
        for k in range(low, high):
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
            equal += value == pivot
        if rank < below:
            high = below
        elif rank < below + equal or equal == 0:
            return float(pivot)
        else:
            low = below
            for k in range(below, high):
                value = values[k]
                values[k], values[low] = values[low], value
                low += value == pivot
    return float(values[low])


@inlined
def _gather(y: Any, weights: Any, row: int, marks: Any, scratch: Scratch) -> int:
    """Close the gaps up, mirror both ends, and return the number of points."""
    count, values, masses = 0, scratch.values, scratch.weights
    weight_row, positions, position = min(row, weights.shape[0] - 1), scratch.positions, 0
    for point in range(y.shape[1]):
        value, weight = y[row, point], weights[weight_row, point]
        values[PAD + count], masses[PAD + count], scratch.source[count] = value, weight, point
        positions[PAD + count] = position = position + (not marks[row, point])
        count += (value - value == 0) & (weight > 0) & (not marks[row, point])
    for k in range(1, PAD + 1):
        for place in (-k, count - 1 + k):
            mirrored = PAD + max(0, count - 1 - abs(count - 1 - abs(place)))
            values[PAD + place], masses[PAD + place] = values[mirrored], masses[mirrored]
            positions[PAD + place] = positions[mirrored]
    return count


@inlined
def _size(value: Any) -> Any:
    return larger(value, -value)


@inlined
def _bend(values: Floats, at: int, like: Any) -> Any:
    middle = load(values, at + 1, like)
    return _size((load(values, at + 2, like) - middle) - (middle - load(values, at, like)))


@inlined
def _may_have_spikes(scratch: Scratch, count: int, factor: float) -> bool:
    """Fill `reach`, and count the bends that are small enough for the largest jump to matter."""
    values, zero, lanes = scratch.values, zeros(_WIDTH), len(_WIDTH)
    most, end = zero, PAD + count
    for at in range(PAD - WIDEST + 1, end, lanes):
        enter, reach = load(values, at, zero) - load(values, at - 1, zero), zero
        for last in range(at, at + WIDEST):
            leave = load(values, last + 1, zero) - load(values, last, zero)
            reach = larger(_size(enter - leave), reach)
        store(scratch.reach, at, reach * 0.500001)  # a half, and room for rounding
        most = larger(reach * 0.500001, most)
    limit, small, whole = 0.0, zero, end - 2 - (count - 2) % lanes
    for lane in range(lanes):
        limit = max(limit, lane_of(most, lane) * MAD / factor)
    for at in range(PAD, whole, lanes):
        small = small + if_less(_bend(values, at, zero), limit, 1.0, 0.0)
    return bool(total(small) + (end - 2 - whole) > (count - 3) // 2)


@inlined
def _noise_of(scratch: Scratch, count: int, weighted: bool) -> Noise:
    values, work, one = scratch.values, scratch.work, zeros((0,))
    summed, darkest, moved, lone = 0.0, math.inf, 0, 0
    for k in range(count - 2):
        work[k] = total(_bend(values, PAD + k, one))
        summed += work[k]
    typical = max(_median(work, count - 2), summed / count / 4)
    for k in range(count - 1):
        work[moved] = abs(values[PAD + k + 1] - values[PAD + k])
        moved += work[moved] != 0
        darkest = min(darkest, values[PAD + k])
    quantum = 0.0 if moved else 1.0
    if 0 < moved < count - 1:
        quantum = _median(work, moved) * (1 - moved / (count - 1))
    quantum = quantum if moved > 4 else min(quantum, 1.0)
    for k in range(PAD + 1, PAD + count - 1):
        work[lone] = min(values[k] - values[k - 1], values[k] - values[k + 1])
        lone += work[lone] > JUMP / MAD * typical
    if lone > max(spikes.COMMON * count, 8.0):
        quantum = max(quantum, _median(work, lone))
    for k in range(count if weighted else 0):
        work[k] = scratch.weights[PAD + k]
    weight = _median(work, count) if weighted else 0.0
    return Noise(typical, quantum, min(darkest, values[PAD + count - 1]), weight)


@inlined
def _explained(
    scratch: Scratch, at: int, width: int, jump: float, noise: Noise, factor: float
) -> float:
    values, around, whole = scratch.values, 0.0, noise.typical / MAD
    for k in range(NEAR):
        for start in (at - 2 - NEAR + k, at + width + k):
            bend = total(_bend(values, start, zeros((0,))))
            around += math.log(max(bend, 0.05 * noise.typical + 1e-300))
    size = math.exp(around / (2 * NEAR)) / spikes.GEOMETRIC
    for inside in range(at, at + width):
        size = max(size, whole * math.sqrt(noise.weight / scratch.weights[inside]))
    flank = max(values[at - 1], values[at + width]) - noise.darkest
    roots = math.sqrt(flank + jump) + math.sqrt(flank)
    counts = spikes.COUNTS * math.sqrt(noise.quantum) * roots
    return math.hypot(max(factor * whole, JUMP * size), counts)


@inlined
def _slope(scratch: Scratch, at: int) -> float:
    distance = max(abs(scratch.positions[at + 1] - scratch.positions[at]), 1.0)
    return float((scratch.values[at + 1] - scratch.values[at]) / distance)


@inlined
def _abrupt_jump(scratch: Scratch, at: int, width: int, misfits: Floats, least: float) -> float:
    """Return the jump of a run that is shaped like a spike and jumps over `least`, or else 0."""
    v, end = scratch.values, at + width
    before, enter = _slope(scratch, at - 2), _slope(scratch, at - 1)
    leave, after = _slope(scratch, end - 1), _slope(scratch, end)
    sign, slope = 1.0 if enter > leave else -1.0, before if abs(before) < abs(after) else after
    jump: float = min(sign * (enter - slope), sign * (slope - leave))
    jump = min(jump, sign * ((v[at] - v[at - 1]) - (v[end] - v[end - 1])) / 2)
    if not jump > least:
        return 0.0
    for inside in range(at + 1, end - 1):
        height = sign * (v[inside] - (v[at - 1] + v[end]) / 2)
        if not (jump > FLAT * height and height > FLAT * jump):
            return 0.0
    bend, misfit = abs(sign * (before - slope) + sign * (slope - after)), 0.0
    beside_spike = min(sign * before, -sign * after) < -FLAT * jump
    calm = OVER_BEND * max(sign * before, -sign * after) < jump
    for side in range(2):
        error = 0.0
        for k in range(side, side + 5):
            error += misfits[width - 1, side, k - side] * v[at - 3 + k if k < 3 else end - 3 + k]
        misfit = max(misfit, abs(error))
    abrupt = sign * (enter - leave) > OVER_BEND * bend or (beside_spike and calm)
    return jump if abrupt or jump > spikes.OVER_MISFIT * misfit else 0.0


@kernel
def search(
    y: Any, weights: Any, weighted: bool, misfits: Floats, scratch: Scratch, marks: Any
) -> None:
    """Mark the spikes in `marks`, which comes all false."""
    for row in range(y.shape[0]):
        for factor in (JUMP, spikes.SECOND_JUMP):
            count, found = _gather(y, weights, row, marks, scratch), False
            for k in range(2 * PAD + count, count + SPARE):  # the last vector reaches these
                scratch.values[k] = scratch.values[k - 1]
            if count < spikes.FEWEST or not _may_have_spikes(scratch, count, factor):
                break
            noise = _noise_of(scratch, count, weighted)
            least = factor * (noise.typical / MAD)
            for at in range(PAD - WIDEST + 1, PAD + count):
                for width in range(1, WIDEST + 1 if scratch.reach[at] > least else 0):
                    jump = _abrupt_jump(scratch, at, width, misfits, least)
                    if jump and jump > _explained(scratch, at, width, jump, noise, factor):
                        for inside in range(max(at - PAD, 0), min(at - PAD + width, count)):
                            marks[row, scratch.source[inside]] = found = True
            if not found:
                break
