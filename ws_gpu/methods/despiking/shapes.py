"""Tell a ray from a line, by the points around its tip.

Both stand on a cubic. A ray has any shape, but ends within five points. A line is a Gaussian or a
Lorentzian, and so has a skirt. The rule is our own.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...backends.stages.spikes import WIDEST
from ...base.array_types import Array, Floats
from ...base.arrays import beside, namespace, pick

REACH = 7  # points on each side of a tip
OFFSETS = np.arange(-REACH, REACH + 1)
# These were set on seed 1 of benchmarks/rays.py. Heights and misfits are in units of the noise.
_WIDTHS = (1.8, 2.2, 2.6, 3.0, 3.5, 4.2, 5.0, 6.0, 7.5, 10.0)  # of lines, at half height
_SHARP = 3.0
LEAST_HEIGHT = 6.0
_SHOULDER = 2.5  # from which a point beside the tip belongs to the ray
_UNEXPLAINED, _OVER_FLANKS = 10.0, 3.0  # the squares that a line must leave; and over a ray's
_SHOT = 0.15  # what a line's own noise may add to those, for each unit of its height
_NEARLY = 0.04  # of its squares, by which a real line may differ from the nearest of these
_SKIRT = 5.0  # the squares that a line's skirt must explain


class Judged(NamedTuple):
    """One value for each tip."""

    is_ray: Array
    could_be_line: Array
    is_sharp: Array  # tall, and most like a line that is as narrow as a ray may be
    height: Array  # over the cubic
    points: Array  # (tips, offsets): those of the ray


class _Tables(NamedTuple):
    lines: Array  # (offsets, lines): without their cubics, and of length 1
    widths: Array
    without_cubic: Array
    over_flanks: Array  # (offsets, runs · offsets): takes off the cubic that fits outside a run
    outside: Array  # (runs, offsets)


def judged(windows: Array, narrowest: float) -> Judged:
    """`windows` is (tips, offsets), over the noise. A line is at least `narrowest` points wide."""
    xp, tables = namespace(windows), _Tables(*(beside(each, windows) for each in _tables()))
    windows = xp.matmul(windows, tables.without_cubic)
    amounts, power = xp.matmul(windows, tables.lines), xp.sum(windows * windows, axis=1)
    best = xp.argmax(amounts, axis=1)
    line = xp.take(xp.matrix_transpose(tables.lines), best, axis=0) * pick(amounts, best)[:, None]
    left_by_any = power - pick(amounts, best) ** 2
    left_by_wide = power - xp.max(xp.where(tables.widths >= narrowest, amounts, 0.0), axis=1) ** 2

    def over_flanks(rows: Array) -> tuple[Array, Array]:
        """Return, for each run, the rows less the flanks' cubic; and the flanks' squares."""
        over = xp.reshape(xp.matmul(rows, tables.over_flanks), (-1, WIDEST, OFFSETS.size))
        return over, xp.sum(over * over * tables.outside, axis=2)

    (excess, left), left_off_line = over_flanks(windows), over_flanks(windows - line)[1]
    # Of runs that fit about as well, the one that is centred on the tip.
    run = xp.argmin(left + beside(np.abs(np.arange(WIDEST) - WIDEST // 2) * 4.0, left), axis=1)
    flat = run + beside(WIDEST * np.arange(windows.shape[0]), run)
    excess = xp.take(xp.reshape(excess, (-1, OFFSETS.size)), flat, axis=0)
    left, left_off_line, height = pick(left, run), pick(left_off_line, run), excess[:, REACH]

    scatter = xp.sqrt(
        xp.maximum(left / 6, xp.ones_like(left))
    )  # of the flanks, which have 6 to spare
    explicable = _UNEXPLAINED + _SHOT * height
    is_ray = (height > LEAST_HEIGHT * scatter) & (left_by_wide > explicable + _OVER_FLANKS * left)
    is_ray = is_ray & (left - left_off_line < _SKIRT + left / 2)
    inside = xp.take(tables.outside, run, axis=0) == 0
    points = _joined(inside & (excess > _SHOULDER * scatter[:, None]))
    is_sharp = (xp.take(tables.widths, best, axis=0) <= _SHARP) & (height > 2 * LEAST_HEIGHT)
    return Judged(
        is_ray, left_by_any < explicable + left + _NEARLY * power, is_sharp, height, points
    )


def _joined(marks: Array) -> Array:
    """Keep the marks that hang together with the tip's."""
    xp = namespace(marks)
    breaks = xp.cumulative_sum(xp.astype(~marks, xp.int32), axis=1)
    joined: Array = marks & (breaks == breaks[:, REACH : REACH + 1])
    return joined


@cache
def _tables() -> _Tables:
    cubics = np.vander(OFFSETS / REACH, 4)
    starts = np.arange(1 - WIDEST, 1)[:, None]
    outside = ((starts > OFFSETS) | (starts + WIDEST <= OFFSETS)).astype(float)

    def without_cubic(used: Floats) -> Floats:
        return np.eye(OFFSETS.size) - (cubics @ np.linalg.pinv(cubics * used[:, None])).T

    centres, widths = (each.ravel() for each in np.meshgrid(np.linspace(-1, 1, 17), _WIDTHS))
    squares = (2 * (OFFSETS[:, None] - centres) / widths) ** 2
    whole = without_cubic(np.ones(OFFSETS.size))
    lines = whole @ np.hstack([np.exp(-math.log(2) * squares), 1 / (1 + squares)])
    lines /= np.linalg.norm(lines, axis=0)
    return _Tables(
        lines,
        np.tile(widths, 2),
        whole,
        np.hstack([without_cubic(each) for each in outside]),
        outside,
    )
