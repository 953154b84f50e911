"""A baseline's own check: it may not lie far above the series, nor far under a bare stretch of it.

Far is judged by the height of the series' typical peaks, which is at least six times its noise.
"""

from __future__ import annotations

import math
from functools import reduce

from ...backends.protocol import Backend, Stack
from ...backends.stages.misfit import CLIFF, Gauge
from ...backends.stages.peaks import RULE, Peaks
from ...base.abscissa import observed
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows, take_along
from ...base.fusion import elementwise, running_max

# In heights. A height is about half of a peak's own, since it is taken from its curvature.
_MOST_ABOVE, _MOST_BELOW = 2.0, 3.0
_TALLEST_CLIFF = 1.3  # no smooth baseline can follow one, so there is a false peak beside it
# A steep start is too bent to be a bare stretch. A peak that the end cuts off is soon over.
_MOST_AT_AN_END, _END_STEPS = 5.0, (0, 2, 4)
_AT_REST, _OF_A_HEIGHT = (
    3.0,
    0.02,
)  # a point is on the baseline within their sum; the first is in noise
_LEAST_RESTING, _WIDEST_BAND, _WIDEST_AT_HALF = 0.35, 0.6, 0.25  # shares of the series
_BLOCKS, _BESIDE, _STEP = 40, 8, 5.0  # a step is so many times those of so many blocks on each side
_OF_THE_STEP = 0.2
_NODES, _LEAST_SAG, _OF_THE_SAG = 64, 10.0, 0.1  # points that are looked at; in noise; a share
_FEW_PEAKS = 0.01  # the height over half the range, for a series with too few peaks to have one


@elementwise
def step_for(width: Array) -> Array:
    """Return `Gauge.step`."""
    return at_least(namespace(width).floor(2 * width + 0.5), 2.0)


def is_astray(backend: Backend, stack: Stack, peaks: Peaks, z: Array) -> Array:
    xp = namespace(z)
    gain, step = _gain(peaks.height, peaks.noise, stack.survey.scale), step_for(peaks.width)
    found = backend.straying(stack, Gauge(gain, step, peaks.height), z)
    astray = found.above > _MOST_ABOVE
    if (rows := backend.positions(astray)).shape[0]:
        own = (xp.take(each, rows, axis=0) for each in (z, gain))
        astray = replace_rows(astray, rows, ~_spans_bands(stack.rows(rows), peaks.rows(rows), *own))
    astray = astray | (found.below > _MOST_BELOW)
    steps = stack.penalty.steps
    if steps is None or steps[:, 0].max() < CLIFF:  # a hole in x is no cliff
        astray = astray | (found.cliff > _TALLEST_CLIFF)
    misses = rise_at_ends(stack, peaks, z, _END_STEPS) > _MOST_AT_AN_END
    return astray | xp.any(xp.all(misses, axis=2), axis=1)


def _spans_bands(stack: Stack, peaks: Peaks, z: Array, gain: Array) -> Array:
    """Mark where the series leaves its baseline only briefly, and rests on it on both sides.

    That is a broad band, such as water's. A background that is missed touches it at few points.
    """
    xp, n = namespace(z), z.shape[1]
    y, weights = observed(stack.y, stack.weights)
    near = _AT_REST * peaks.noise * stack.survey.scale * gain + _OF_A_HEIGHT
    seen, rests = weights > 0, xp.abs(y - z) * gain[:, None] < near[:, None]
    counted = xp.cumulative_sum(as_float64(seen), axis=1)
    away = counted - running_max(xp.where(seen & rests, counted, 0.0))
    first = xp.sum(as_float64(seen & (away == counted)), axis=1)
    count, step = counted[:, n - 1], step_for(peaks.width)
    marks: Array = (
        (xp.sum(as_float64(seen & rests), axis=1) > _LEAST_RESTING * count)
        & (xp.max(away, axis=1) < _WIDEST_BAND * count)
        & (xp.maximum(first, away[:, n - 1]) < _END_STEPS[-1] * step)
        & ~is_as_wide_as_a_glow(stack, z)
    )
    return marks


def is_as_wide_as_a_glow(stack: Stack, z: Array) -> Array:
    """Mark humps that are too wide for a band. Means of blocks keep noise off their tops."""
    xp, size = namespace(z), max(1, z.shape[1] // _BLOCKS)
    y, weights = observed(stack.y, stack.weights)
    total, count = (
        xp.sum(xp.reshape(each[:, : z.shape[1] // size * size], (z.shape[0], -1, size)), axis=2)
        for each in (xp.where(weights > 0, y - z, 0.0), as_float64(weights > 0))
    )
    over = total / at_least(count, 1.0)
    over = xp.minimum(over[:, :-1], over[:, 1:])  # a narrow line raises only one
    is_high = 2 * over > xp.max(over, axis=1, keepdims=True)
    wide = xp.sum(xp.where(is_high, count[:, 1:], 0.0), axis=1) + size
    marks: Array = wide > _WIDEST_AT_HALF * stack.survey.observed
    return marks


def cuts_a_corner(stack: Stack, peaks: Peaks, z: Array) -> Array:
    """Mark where the background steps, as at a filter's edge, and that leaves a false band.

    The lowest point of each block shows the background, and a step may span two of them.
    """
    xp, n = namespace(z), z.shape[1]
    if (size := n // _BLOCKS) < 2:
        return xp.zeros_like(stack.solvable)
    y = stack.y if stack.weights is None else xp.where(stack.weights > 0, stack.y, math.nan)
    gain = _gain(peaks.height, peaks.noise, stack.survey.scale)[:, None]
    low, floor = (
        xp.min(xp.reshape(each[:, : n // size * size], (-1, n // size, size)), axis=2) * gain
        for each in (y, z)
    )
    left = low - floor
    step, count = xp.abs(low[:, 2:] - low[:, :-2]), n // size - 2
    margin = xp.zeros_like(low[:, :_BESIDE])
    rises = xp.concat([margin, at_least(xp.abs(low[:, 1:] - low[:, :-1]), 0.0), margin], axis=1)
    others = (k for k in range(2 * _BESIDE + 2) if k not in (_BESIDE, _BESIDE + 1))
    around = reduce(xp.maximum, (rises[:, k : k + count] for k in others))
    is_left = xp.maximum(left[:, 2:], left[:, :-2]) > at_least(_OF_THE_STEP * step, 1.0)
    return xp.any(is_left & (step > _STEP * around), axis=1)


def sags(stack: Stack, peaks: Peaks, z: Array) -> Array:
    """Mark where a negative band drags the baseline under a line on which most points lie."""
    xp, every = namespace(z), slice(None, None, max(1, z.shape[1] // _NODES))
    x, gain = stack.penalty.positions[every], 1 / stack.survey.scale[:, None]
    y, z = (as_float64(each[:, every]) * gain for each in (stack.y, z))
    chord = z[:, :1] + (z[:, -1:] - z[:, :1]) * beside(x[None, :] / (x[-1] or 1.0), z)
    depth, noise = xp.max(chord - z, axis=1), peaks.noise
    near = _AT_REST * noise + _OF_THE_SAG * depth
    resting = xp.sum(as_float64(xp.abs(y - chord) < near[:, None]), axis=1)
    least = _LEAST_SAG * noise + _OF_THE_SAG * xp.max(at_least(y - z, 0.0), axis=1)
    marks: Array = (2 * resting > x.size) & (depth > least)
    return marks


def rise_at_ends(stack: Stack, peaks: Peaks, z: Array, steps: tuple[int, ...]) -> Array:
    """Return y - z in heights, so many steps in from each observed end, as (series, 2, steps)."""
    xp, n, step = namespace(z), z.shape[1], step_for(peaks.width)
    inward = xp.stack([k * step for k in steps], axis=1)
    seen = (
        xp.isfinite(stack.y)
        if stack.weights is None
        else xp.isfinite(stack.y) & (stack.weights > 0)
    )
    ends = (xp.argmax(xp.astype(each, xp.uint8), axis=1) for each in (seen, xp.flip(seen, axis=1)))
    first, last = (inward + as_float64(end)[:, None] for end in ends)
    points = xp.astype(clamp(xp.concat([first, n - 1 - last], axis=1), 0.0, n - 1.0), xp.int64)
    gain = _gain(peaks.height, peaks.noise, stack.survey.scale)
    rise = (take_along(stack.y, points) - take_along(z, points)) * gain[:, None]
    return xp.reshape(xp.where(take_along(seen, points), rise, math.nan), (-1, 2, len(steps)))


def has_peaks(height: Array, noise: Array) -> Array:
    return height > 1.001 * RULE.strong * noise


@elementwise
def _gain(height: Array, noise: Array, scale: Array) -> Array:
    is_known = has_peaks(height, noise)
    return 1 / (scale * namespace(height).where(is_known, height, at_least(height, _FEW_PEAKS)))
