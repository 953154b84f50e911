"""Follow a rise to an end, such as a MALDI matrix or the tail of a laser line.

arPLS takes it for a peak, unless λ is so low that the baseline climbs into all other peaks too. So
a flexible baseline is used there alone, and only as far as it keeps falling towards the stiff one.
"""

from __future__ import annotations

import math

from ...backends.protocol import Backend, Stack
from ...backends.stages.baseline import Scheme
from ...backends.stages.peaks import Peaks
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, namespace, replace_rows
from ...base.fusion import elementwise, running_max
from .checking import rise_at_ends

_STEPS = (0, 1, 2, 4)  # from an end, at which the rise is measured
_OF_A_HEIGHT, _OF_THE_NOISE = 0.1, 8.0  # the least rise
# A band that is cut off levels out towards the end, or is soon over. So the outer fall must be this
# share of the inner one, and this share of the rise must be left.
_CONVEX, _LASTING = 0.6, 0.02
_REACHES = (2.0, 1.0, 0.5, 0.25, 0.12)  # λ^¼ over the width; the first that follows is taken
_FOLLOWED = 0.05  # the share of the rise that it may leave


def with_steep_ends(
    backend: Backend, scheme: Scheme, stack: Stack, peaks: Peaks, z: Array
) -> Array:
    xp, rise = namespace(z), rise_at_ends(stack, peaks, z, _STEPS)
    least = at_least(_OF_THE_NOISE * peaks.noise / peaks.height, _OF_A_HEIGHT)[:, None]
    steep = _is_steep(rise[:, :, 0], rise[:, :, 1], rise[:, :, 2], rise[:, :, 3], least)
    if not (rows := backend.positions(xp.any(steep, axis=1) & stack.solvable)).shape[0]:
        return z
    stack, peaks = stack.rows(rows), peaks.rows(rows)
    stiff, steep, rise, least = (xp.take(each, rows, axis=0) for each in (z, steep, rise, least))
    allowed = xp.where(steep, _FOLLOWED * rise[:, :, 0] + least / 2, math.inf)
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
    whole: Array = replace_rows(z, rows, lifted)
    return whole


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
