"""Find rays that touch an end or a gap. They show one flank only, so this needs a level of zero."""

from __future__ import annotations

from ...backends.protocol import Backend
from ...backends.stages.spikes import WIDEST
from ...base.array_types import Array
from ...base.arrays import median, namespace, replace_rows

_TIP, _FOOT = 12.0, 4.0  # standard deviations
_MEDIAN_SIZE = 0.6745  # of Gaussian noise


def at_edges(backend: Backend, white: Array) -> Array:
    """`white` is what the components leave, over the usual noise, and NaN where it is missing."""
    xp, seen = namespace(white), namespace(white).isfinite(white)
    is_edge = seen & ~(before(seen) & after(seen))
    marks: Array = is_edge & (white > _FOOT)
    if not (rows := backend.positions(xp.any(marks, axis=1))).shape[0]:
        return marks
    white, seen, run = (xp.take(each, rows, axis=0) for each in (white, seen, marks))
    size = median(xp.abs(white), seen)[:, None] / _MEDIAN_SIZE
    high = white > _FOOT * size
    run = run & high
    for _ in range(WIDEST - 1):
        run = run | high & (before(run) | after(run))
    goes_on = high & ~run & (before(run) | after(run))  # a band that is cut off
    tall = run & (white > _TIP * size)
    for _ in range(WIDEST):
        tall, goes_on = (each | run & (before(each) | after(each)) for each in (tall, goes_on))
    found: Array = replace_rows(marks, rows, tall & ~goes_on)
    return found


def before(marks: Array) -> Array:
    xp = namespace(marks)
    return xp.concat([xp.zeros_like(marks[:, :1]), marks[:, :-1]], axis=1)


def after(marks: Array) -> Array:
    xp = namespace(marks)
    return xp.concat([marks[:, 1:], xp.zeros_like(marks[:, :1])], axis=1)
