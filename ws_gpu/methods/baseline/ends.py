"""Follow a rise to an end, such as a MALDI matrix or the tail of a laser line.

arPLS takes it for a peak, unless λ is so low that the baseline climbs into all other peaks too. So
a flexible baseline is used there alone, and only as far as it keeps falling towards the stiff one.
With little noise, no λ makes arPLS reach such an end. What is left gets its convex hull, which
bridges the peaks on it.
"""

from __future__ import annotations

import math

import numpy as np

from ...backends.protocol import Backend, Stack
from ...backends.stages.baseline import Scheme
from ...backends.stages.peaks import Peaks
from ...base.abscissa import observed
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, beside, namespace, replace_rows
from ...base.fusion import elementwise, running_max
from .checking import rise_at_ends

_STEPS = (0, 1, 2, 4)  # from an end, at which the rise is measured
_OF_A_HEIGHT, _OF_THE_NOISE = 0.1, 8.0  # the least rise
# A band that is cut off levels out towards the end, or is soon over. So the outer fall must be this
# share of the inner one, and this share of the rise must be left.
_CONVEX, _LASTING = 0.6, 0.02
_REACHES = (2.0, 1.0, 0.5, 0.25, 0.12)  # λ^¼ over the width; the first that follows is taken
_FOLLOWED = 0.05  # the share of the rise that it may leave
_SLOPES, _NEXT_SLOPE = 36, 1.25  # of a hull; each is this factor below the one before
_TAILS, _NEXT_TAIL, _LONGEST_TAIL = 7, 2.0, 0.1  # the last is a share of the axis
_BLOCKS, _STRETCHES = 40, (slice(1), slice(4, 8), slice(8, 12))  # the end, and the ground behind it


def steep_ends(stack: Stack, peaks: Peaks, z: Array) -> Array:
    """Mark the ends at which the series rises from z ever more steeply, as (series, 2)."""
    rise = rise_at_ends(stack, peaks, z, _STEPS)
    outer, first, second, fourth = (rise[:, :, k] for k in range(len(_STEPS)))
    marks: Array = _is_steep(outer, first, second, fourth, _least_rise(peaks))
    return marks


def _least_rise(peaks: Peaks) -> Array:
    return at_least(_OF_THE_NOISE * peaks.noise / peaks.height, _OF_A_HEIGHT)[:, None]


def with_steep_ends(
    backend: Backend, scheme: Scheme, stack: Stack, peaks: Peaks, z: Array
) -> Array:
    xp, steep = namespace(z), steep_ends(stack, peaks, z)
    if not (rows := backend.positions(xp.any(steep, axis=1) & stack.solvable)).shape[0]:
        return z
    stack, peaks = stack.rows(rows), peaks.rows(rows)
    stiff, steep = (xp.take(each, rows, axis=0) for each in (z, steep))
    rise, least = rise_at_ends(stack, peaks, stiff, (0,))[:, :, 0], _least_rise(peaks)
    allowed = xp.where(steep, _FOLLOWED * rise + least / 2, math.inf)
    flexible, going = stiff, backend.positions(stack.solvable)
    for reach in _REACHES:
        part, own = stack.rows(going), peaks.rows(going)
        tried = backend.baseline(
            part, at_least((reach * own.width) ** 4, 0.1), scheme, True
        ).baseline
        flexible = replace_rows(flexible, going, tried)
        left = rise_at_ends(part, own, tried, (0,))[:, :, 0] > xp.take(allowed, going, axis=0)
        if not (going := xp.take(going, backend.positions(xp.any(left, axis=1)), axis=0)).shape[0]:
            break
    excess = as_float64(flexible - stiff)
    lifts = _lift(excess), xp.flip(_lift(xp.flip(excess, axis=1)), axis=1)
    first, last = (xp.where(steep[:, k : k + 1], lifts[k], 0.0) for k in (0, 1))
    lifted = xp.astype(as_float64(stiff) + xp.maximum(first, last), z.dtype)
    left = steep & (rise_at_ends(stack, peaks, lifted, (0,))[:, :, 0] > least)
    for end in (0, 1):
        if (short := backend.positions(left[:, end])).shape[0]:
            raised = _on_its_hull(stack.rows(short), xp.take(lifted, short, axis=0), end)
            lifted = replace_rows(lifted, short, raised)
    whole: Array = replace_rows(z, rows, lifted)
    return whole


def _on_its_hull(stack: Stack, z: Array, end: int) -> Array:
    """Add the highest of the lines that fall from an end, and touch y - z from below."""
    xp, (y, weights), x = namespace(z), observed(stack.y, stack.weights), stack.penalty.positions
    inward = beside((x[-1] - x if end else x)[None, :], y)
    first = xp.min(xp.where(weights > 0, inward, math.inf), axis=1, keepdims=True)
    inward, over = at_least(inward - first, 0.0), xp.where(weights > 0, y - z, math.inf)
    top = xp.min(xp.where(inward > 0, math.inf, over), axis=1, keepdims=True)
    hull, inside = xp.zeros_like(y), at_least(over, 0.0)
    for k in range(_SLOPES):
        slope = top * (_NEXT_SLOPE**-k)
        level = xp.min(inside + slope * inward, axis=1, keepdims=True)
        hull = xp.maximum(hull, level - slope * inward)
    return xp.astype(z + hull, z.dtype)


def tails_of(one: Stack, peaks: Peaks, z: Floats) -> Floats:
    """Return decays of all lengths from one series' steep ends. A tail or a drop mixes them."""
    x = one.penalty.positions
    seen = x[observed(one.y, one.weights)[1][0] > 0]
    # A rise of less than a band's height may be a ripple, and is not worth so many shapes.
    is_tail = steep_ends(one, peaks, z)[0] & (rise_at_ends(one, peaks, z, (0,))[0, :, 0] > 1)
    inward = np.stack([x - seen[0], seen[-1] - x])[is_tail | _cut_on(one, peaks)]
    lengths = _LONGEST_TAIL * np.ptp(seen) / _NEXT_TAIL ** np.arange(_TAILS)
    decays = np.exp(-np.maximum(inward, 0.0)[:, None] / lengths[lengths > 1, None])
    tails: Floats = float(one.survey.scale[0]) * decays.reshape(-1, x.size)
    return tails


def _cut_on(one: Stack, peaks: Peaks) -> Array:
    """Mark the ends at which the background drops away, as behind a filter or in EDS."""
    y, weights = (np.asarray(each)[0] for each in observed(one.y, one.weights))
    if (weights > 0).sum() < 2 * _BLOCKS:
        return np.zeros(2, bool)
    low = np.array([block.min() for block in np.array_split(y[weights > 0], _BLOCKS)])
    first, near, far = (np.array([low[k].min(), low[::-1][k].min()]) for k in _STRETCHES)
    inner = np.minimum(near, 2 * near - far)
    least = one.survey.scale * _OF_THE_NOISE * peaks.noise
    marks: Array = inner - first > np.maximum(least, np.abs(inner) / 2)
    return marks


@elementwise
def _is_steep(outer: Array, first: Array, second: Array, fourth: Array, least: Array) -> Array:
    """Noise may hide the fall over one step, and a peak that over four."""
    far = _is_convex(outer, second, fourth) & (fourth > _LASTING * outer)
    near = _is_convex(outer, first, second) & (3 * second > outer)
    marks: Array = (outer > least) & (far | near)
    return marks


def _is_convex(outer: Array, middle: Array, inner: Array) -> Array:
    return (outer - middle > _CONVEX * (middle - inner)) & (middle > inner)


def _lift(excess: Array) -> Array:
    return at_least(-running_max(-excess), 0.0)
