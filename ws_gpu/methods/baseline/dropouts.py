"""Find what an instrument or a pipeline wrote where it had no value: padding, zeros, fill values.

A dropout is a run of equal values, or one zero or huge value, with a cliff at each end that is not
the series' own. A saturated peak is reached by steep flanks, and counts by steps like their others.
Runs that make up most of a series, or come by the dozen, are its floor, as after a threshold.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ...backends.protocol import Backend, Stack
from ...backends.stages.misfit import BESIDE, CLIFF
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, clamp, device_of, namespace, replace_rows
from ...base.fusion import elementwise

_HUGE = 1e19  # the usual fill values are 1e20, 1e36 and the largest float
_MOST_SHARE, _MOST_RUNS = 0.55, 6  # padding may double a series, and water bands are few


def without_dropouts(backend: Backend, stack: Stack) -> Stack:
    """Return the stack with its dropouts missing; the same one if it has none."""
    xp, y = namespace(stack.y), stack.y
    if y.shape[1] < BESIDE + 2:
        return stack
    is_huge = xp.abs(stack.survey.centre) + stack.survey.scale > _HUGE
    rows = backend.positions(
        xp.any(y[:, 1:] == y[:, :-1], axis=1) | xp.any(y == 0, axis=1) | is_huge
    )
    if not rows.shape[0]:
        return stack
    part = stack.rows(rows)
    values = part.y if part.weights is None else xp.where(part.weights > 0, part.y, math.nan)
    if (marks := _marks(backend, values)) is None:
        return stack
    y = replace_rows(y, rows, xp.where(marks, math.nan, part.y))
    return replace(stack, y=y, survey=backend.survey(y, stack.weights))


def _marks(backend: Backend, y: Array) -> Array | None:
    xp, (count, n) = namespace(y), y.shape
    edge = xp.full((count, BESIDE + 1), math.nan, dtype=y.dtype, device=device_of(y))
    flat = xp.reshape(xp.concat([edge, xp.where(xp.isfinite(y), y, math.nan), edge], axis=1), (-1,))
    before, value, after = flat[:-2], flat[1:-1], flat[2:]
    inside = _in_run(value, before, after)
    first, last = (backend.positions(inside & (value != side)) + 1 for side in (before, after))
    if not first.shape[0]:
        return None

    factor = CLIFF / (1 + xp.astype(last - first >= 2, y.dtype))  # a long run is evidence itself

    def cliff(end: Array, outward: int) -> tuple[Array, Array]:
        """Mark where the step out of the run is a cliff, and where there is no such step."""
        points = [xp.take(flat, end + k * outward, axis=0) for k in range(BESIDE + 2)]
        jump, largest = xp.abs(points[1] - points[0]), xp.zeros_like(points[0])
        for k in range(1, BESIDE + 1):
            largest = xp.maximum(largest, at_least(xp.abs(points[k + 1] - points[k]), 0.0))
        return (jump > factor * largest) & (largest > 0), xp.isnan(points[1])

    (left, no_left), (right, no_right) = cliff(first, -1), cliff(last, 1)
    found = backend.positions((left & (right | no_right)) | (right & no_left))
    if not found.shape[0]:
        return None
    first, last = (xp.take(ends, found, axis=0) for ends in (first, last))
    points = xp.arange(flat.shape[0], dtype=first.dtype, device=device_of(y))
    run = clamp(xp.searchsorted(last, points), 0, last.shape[0] - 1)
    marks = (points >= xp.take(first, run, axis=0)) & (points <= xp.take(last, run, axis=0))
    marks = xp.reshape(marks, (count, -1))[:, BESIDE + 1 : BESIDE + 1 + n]
    return marks & (~_has_floor(y, marks) | (xp.abs(y) > _HUGE))


def _has_floor(y: Array, marks: Array) -> Array:
    xp, tied = namespace(y), y[:, 1:] == y[:, :-1]
    runs = marks[:, 1:] & tied
    starts = runs[:, 1:] & ~runs[:, :-1]
    ties, count = (xp.sum(as_float64(each), axis=1, keepdims=True) for each in (tied, starts))
    found: Array = (ties > _MOST_SHARE * y.shape[1]) | (count > _MOST_RUNS)
    return found


@elementwise
def _in_run(value: Array, before: Array, after: Array) -> Array:
    is_huge = namespace(value).abs(value) > _HUGE
    marks: Array = (value == before) | (value == after) | (value == 0) | is_huge
    return marks
