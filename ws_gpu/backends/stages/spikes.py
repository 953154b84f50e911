"""Find cosmic rays and other spikes, without reference to λ.

A spike is a run of up to five points that is entered and left by a jump far above the noise.
A real peak has flanks as well: the steps just outside it lean the same way. So a run counts only
if its jumps dwarf the bend of its flanks, or the flanks' departure from one cubic.

The rule is our own. With σ the noise, and a count worth q on a flank f above the darkest point,

    jump² > (7σ)² + 3.5² q (√(f + jump) + √f)².

"The noise" is the loudest of what the whole series, the run's surroundings and the weights suggest.
A step across a gap counts as its slope, since the gap may hide a peak's flank.
Where many steps are exactly zero the values are counts, and Poisson's long tail is added to it.

This file is the definition, in any array namespace. The tuned back ends repeat it in kernels.
"""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...base.abscissa import observed
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, clamp, device_of, median, namespace, take_along

# The thresholds are checked on the spikes of benchmarks/quality.py, and on real Tylenol peaks.
WIDEST = 5  # points in a spike
NEAR = 10  # second differences on each side of a run, which give the noise around it
MARGIN = NEAR + 2  # the points that they span
JUMP = 7.0  # in standard deviations of the noise; that is 5 of a difference
# A spike between two others shows once they are gone. The gaps leave kinks, so that takes more.
SECOND_JUMP = 4 * JUMP
OVER_BEND = 4.0  # a Gaussian peak passes this if it is under about 2.3 points wide at half height
OVER_MISFIT = 12.0  # lets a spike on a steep flank count, if a cubic fits both its sides
FLAT = 0.6  # of its height, the least jump of a run of three points or more
MAD = 0.6745 * 6**0.5  # the median size of white noise's second difference
GEOMETRIC = 0.53 * 6**0.5  # and its geometric mean
COUNTS = 3.5  # a jump from a to b counts must pass this times √a + √b; from 0 that takes 13
COMMON = 0.03  # the share of points above which lone, upward spikes are counts
FEWEST = 12  # points in a series, below which there is no noise to judge by


def flanks(width: int) -> tuple[int, ...]:
    """Return the three points on each side of a run that starts at 0."""
    return -3, -2, -1, width, width + 1, width + 2


def _misfit(width: int, nodes: tuple[int, ...]) -> list[float]:
    """Return the factors of a divided difference, which give it as an error in the run."""
    return [2 * width * (width + 1) / math.prod(a - b for b in nodes if b != a) for a in nodes]


# (width - 1, side, 5): for the first five of the flanks, and for the last five
MISFITS = np.array(
    [[_misfit(w, flanks(w)[side:][:5]) for side in range(2)] for w in range(1, WIDEST + 1)]
)


class _Noise(NamedTuple):
    """What the noise can explain. Arrays are columns, or lie along the padded rows."""

    size: Array  # the standard deviation over the whole series
    summed_logs: Array  # the running sum of ln |second difference|
    quantum: Array  # about one count; 0 for values that are no counts
    darkest: Array  # the lowest value, which is taken for no counts
    doubt: Array | None  # each point's standard deviation over the typical one, from the weights


def find_spikes(y: Array, weights: Array | None) -> Array:
    """Return a mask of the spikes in rows (series, n)."""
    xp = namespace(y)
    spikes = xp.zeros_like(y, dtype=xp.bool)
    for factor in (JUMP, SECOND_JUMP) if y.shape[1] >= FEWEST else ():
        spikes = spikes | _search(y, weights, spikes, factor)
    return spikes


def _search(y: Array, weights: Array | None, known: Array, factor: float) -> Array:
    """The `known` spikes are cut out, and leave no gap."""
    xp, n = namespace(y), y.shape[1]
    weighted, (y, weights) = weights is not None, observed(xp.where(known, np.nan, y), weights)
    present = weights > 0
    rank = xp.cumulative_sum(xp.astype(present, xp.int64), axis=1)
    count, pad = rank[:, -1:], MARGIN + WIDEST
    # Close the gaps up, and mirror both ends.
    place = xp.arange(-pad, n + pad, device=device_of(y))[None, :]
    mirrored = clamp(count - 1 - xp.abs(count - 1 - xp.abs(place)), 0, n - 1)
    source = take_along(xp.argsort(xp.astype(~present, xp.int8), axis=1, stable=True), mirrored)
    values = take_along(y, source)
    steps = xp.diff(values, axis=1)
    noise = _noise_of(values, steps, (place >= 0) & (place < count))
    if weighted:
        doubt = xp.sqrt(median(weights, present)[:, None] / take_along(weights, source))
        noise = noise._replace(doubt=doubt)

    positions = take_along(xp.cumulative_sum(as_float64(~known), axis=1), source)
    slopes = steps / at_least(xp.abs(xp.diff(positions, axis=1)), 1.0)
    spikes = xp.zeros_like(present)
    for width in range(1, WIDEST + 1):
        starts = _runs(values, slopes, width, noise, factor)
        for inside in range(width):
            first = WIDEST - inside
            spikes = spikes | starts[:, first : first + n]
    return take_along(spikes, clamp(rank - 1, 0, n - 1)) & present & (count >= FEWEST)


def _noise_of(values: Array, steps: Array, own: Array) -> _Noise:
    """`own` marks the values that are no mirror images."""
    xp = namespace(values)

    def number(marks: Array) -> Array:
        return xp.sum(as_float64(marks), axis=1, keepdims=True)

    bends, whole = xp.abs(xp.diff(steps, axis=1)), own[:, :-2] & own[:, 2:]
    mean = xp.sum(xp.where(whole, bends, 0.0), axis=1, keepdims=True) / number(own)
    typical = xp.maximum(median(bends, whole)[:, None], mean / 4)  # the median of counts may be 0
    logs = xp.log(xp.maximum(bends, 0.05 * typical + 1e-300))

    quantum, moved = size_of_count(steps, own[:, :-1] & own[:, 1:])
    # One or two lone events are their own median, and say nothing of the size of a count.
    quantum = xp.where(moved > 4, quantum, clamp(quantum, 0.0, 1.0))
    # A little read noise or a subtracted dark leaves no exact zeros, but counts are still common.
    heights = xp.minimum(steps[:, :-1], -steps[:, 1:])
    lone = whole & (heights > JUMP / MAD * typical)
    common = number(lone) > at_least(COMMON * number(own), 8.0)
    quantum = xp.maximum(quantum, xp.where(common, median(heights, lone)[:, None], 0.0))
    darkest = xp.min(xp.where(own, values, xp.inf), axis=1, keepdims=True)
    summed_logs = xp.cumulative_sum(logs, axis=1, include_initial=True)
    return _Noise(typical / MAD, summed_logs, quantum, darkest, None)


def size_of_count(steps: Array, taken: Array) -> tuple[Array, Array]:
    """Return, as columns, about one count or else next to 0; and how many steps are not 0."""
    xp, moved = namespace(steps), taken & (steps != 0)
    some, every = (xp.sum(as_float64(each), axis=1, keepdims=True) for each in (moved, taken))
    return as_float64(median(xp.abs(steps), moved))[:, None] * (1 - some / every), some


def _at(array: Array, offset: int, count: int) -> Array:
    """Return, for each of `count` starts of a run, the entry `offset` further on."""
    return array[:, MARGIN + offset : MARGIN + offset + count]


def _explained(values: Array, jump: Array, width: int, noise: _Noise, factor: float) -> Array:
    """Return the largest jump that noise would explain; at least `factor` times `noise.size`."""
    xp, at = namespace(values), partial(_at, count=jump.shape[1])
    logs = noise.summed_logs  # entry k sums the second differences centred on points 1 to k
    around = at(logs, -2) - at(logs, -2 - NEAR) + at(logs, width + NEAR) - at(logs, width)
    size = xp.exp(around / (2 * NEAR)) / GEOMETRIC
    if noise.doubt is not None:
        doubt = reduce(xp.maximum, (at(noise.doubt, inside) for inside in range(width)))
        size = xp.maximum(size, noise.size * doubt)
    least = xp.maximum(factor * noise.size, JUMP * size)
    flank = xp.maximum(at(values, -1), at(values, width)) - noise.darkest
    roots = xp.sqrt(flank + xp.abs(jump)) + xp.sqrt(flank)
    return xp.hypot(least, COUNTS * xp.sqrt(noise.quantum) * roots)


def _runs(values: Array, slopes: Array, width: int, noise: _Noise, factor: float) -> Array:
    """Mark where a spike of this width starts, counting from `MARGIN` in `values`."""
    xp, at = namespace(values), partial(_at, count=values.shape[1] - 2 * MARGIN - width + 1)
    before, enter, leave, after = (at(slopes, offset) for offset in (-2, -1, width - 1, width))
    sign = 2 * xp.astype(enter > leave, values.dtype) - 1
    slope = xp.where(xp.abs(before) < xp.abs(after), before, after)
    jump = xp.minimum(sign * (enter - slope), sign * (slope - leave))
    rise = (at(values, 0) - at(values, -1)) - (at(values, width) - at(values, width - 1))
    jump = xp.minimum(jump, sign * rise / 2)  # this binds only beside a gap
    # A flank that leans away is a neighbouring spike only if it is as steep as this one.
    lean_in, lean_out = sign * (before - slope), sign * (slope - after)
    bend = xp.abs(lean_in + lean_out)
    beside_spike = xp.minimum(sign * before, -sign * after) < -FLAT * jump
    calm = OVER_BEND * xp.maximum(sign * before, -sign * after) < jump
    abrupt = (sign * (enter - leave) > OVER_BEND * bend) | (beside_spike & calm)

    misfits = []
    for side in range(2):
        pairs = zip(MISFITS[width - 1, side].tolist(), flanks(width)[side:], strict=False)
        misfits.append(xp.abs(sum(share * at(values, node) for share, node in pairs)))
    loud = jump > _explained(values, jump, width, noise, factor)
    found = loud & (abrupt | (jump > OVER_MISFIT * xp.maximum(*misfits)))
    for inside in range(1, width - 1):
        height = sign * (at(values, inside) - (at(values, -1) + at(values, width)) / 2)
        found = found & (jump > FLAT * height) & (height > FLAT * jump)
    return found
