"""How much a series jitters from point to point, measured so that its peaks do not count.

Take the third difference of each stencil of four observed points, 1 apart and then 4 apart, and
let s be its square times the stencil's weight. Then

    cut = REACH · (the geometric mean of s),    jitter = Σ k·s / Σ k,  with k = max(0, 1 - s / cut).

A median would do as well, but needs a sort. A line moves the geometric mean little however tall it
is, and then falls outside the cut. Third differences ignore a bent continuum.

Noise may be louder in one part of the axis. So the stencils are split into segments, and a segment
takes a higher cut where it and both its neighbours ask for one. A line is too narrow for that.

This file holds the definition in any array namespace; the tuned back ends repeat it in kernels.
"""

from __future__ import annotations

from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, beside, clamp, namespace

LAGS = (1, 4)
GAIN = 20.0  # the sum of a stencil's squared coefficients
# This puts the cut at 3 standard deviations of Gaussian noise. At 100, more of a real spectrum's
# peaks count as noise, and the regret on the real shapes of benchmarks/quality.py is 0.07 higher.
REACH = 32.0
KEPT = 0.7575  # the share of that noise's variance which the weights k then leave
# An s counts as zero if float64's rounding explains it, or if it is under this share of the mean s.
# A zero among decimals becomes such a speck in float32, and its logarithm would sway the cut.
ROUNDING, SPECK = 2.0**-47, 2.0**-32
# Counts and flat stretches give s = 0, which has no logarithm. Up to this many zeros enter the
# geometric mean as the least s that is not zero: enough to expose a lone line on a dark
# background, and too few for a padded end to hide the noise beside it.
MOST_ZEROS = 16.0
# Segments of 32 stencils take the crowded bands of a 200-channel airborne spectrum for noise.
_LEAST_SEGMENT, MOST_SEGMENTS = 64, 16
_EVEN = (-1.0, 3.0, -3.0, 1.0)
_tables: WeakKeyDictionary[Penalty, Floats] = WeakKeyDictionary()


class Jitter(NamedTuple):
    """One float64 value per series, in the series' own units."""

    near: Array  # at the first lag; 0 if there is no stencil
    near_stencils: Array
    far: Array  # at the second lag
    far_stencils: Array


def least_square(centre: Array, scale: Array) -> Array:
    """Return the s that rounding alone can give."""
    return (ROUNDING * (namespace(centre).abs(centre) / scale + 1)) ** 2


def segment_width(length: int) -> int:
    """Return the stencils in a segment, a multiple of 8.

    There is an odd number of segments, and the middle one takes what is left over too. So reversing
    a series changes nothing.
    """
    return max(_LEAST_SEGMENT, 8 * -(-length // (8 * MOST_SEGMENTS)))


def stencils(penalty: Penalty) -> Floats | None:
    """Return the coefficients for uneven x, as (lag, coefficient, first point); None for even x."""
    if penalty.steps is None:
        return None
    if (table := _tables.get(penalty)) is None:
        n, x = penalty.length, penalty.positions
        table = np.zeros((len(LAGS), 4, n))
        for block, lag in zip(table, LAGS, strict=True):
            if (count := n - 3 * lag) > 0:
                nodes = np.array([x[k * lag :][:count] for k in range(4)])
                divided = 1 / (nodes[:, None] - nodes + np.eye(4)[:, :, None]).prod(axis=1)
                block[:, :count] = divided * np.sqrt(GAIN / (divided**2).sum(axis=0))
        _tables[penalty] = table
    return table


def measure(y: Array, weights: Array, least: Array, penalty: Penalty) -> Jitter:
    """Measure finite rows, whose missing points weigh 0. An s up to `least` counts as zero."""
    xp, table, found = namespace(y), stencils(penalty), []
    for index, lag in enumerate(LAGS):
        count = penalty.length - 3 * lag
        if count <= 0:
            found += [xp.zeros_like(least)] * 2
            continue
        c = _EVEN if table is None else [beside(row[:count], y) for row in table[index]]
        spans = [slice(k * lag, k * lag + count) for k in range(4)]
        bend: Any = sum(c[k] * (y[:, spans[k]] - y[:, spans[0]]) for k in (1, 2, 3))
        weight = sum(c[k] * c[k] * weights[:, spans[k]] for k in range(4)) / GAIN
        whole: Any = sum(as_float64(weights[:, span] > 0) for span in spans) == 4
        found += _clipped_mean(bend * bend * weight, whole, least, segment_width(y.shape[1]))
    return Jitter(*found)


def _clipped_mean(squares: Array, whole: Array, least: Array, width: int) -> list[Array]:
    xp, end = namespace(squares), squares.shape[1]
    left = [k * width for k in range(max(0, end // width - 1) // 2 + 1)]
    edges = left + [end - edge for edge in reversed(left)]
    least = xp.maximum(least, SPECK / end * xp.sum(xp.where(whole, squares, 0.0), axis=1))
    parts = [(squares[:, a:b], whole[:, a:b]) for a, b in pairwise(edges)]
    overall, levels = _level(squares, whole, least), [_level(*part, least) for part in parts]
    mass = moment = xp.zeros_like(least)
    for index, (values, marks) in enumerate(parts):
        local = reduce(xp.minimum, levels[max(0, index - 1) : index + 2])
        cut = REACH * 2.0 ** xp.maximum(local, overall)[:, None]
        kept = xp.where(marks & (values < cut), 1.0 - values / cut, 0.0)
        mass, moment = mass + xp.sum(kept, axis=1), moment + xp.sum(kept * values, axis=1)
    count = xp.sum(as_float64(whole), axis=1)
    return [moment / xp.where(count > 0, mass, 1.0), count]


def _level(squares: Array, whole: Array, least: Array) -> Array:
    """Return log₂ of the geometric mean, or of `least` if no stencil moves."""
    xp = namespace(squares)
    moving = whole & (squares > least[:, None])
    count, moved = (xp.sum(as_float64(marks), axis=1) for marks in (whole, moving))
    smallest = xp.min(xp.where(moving, squares, xp.inf), axis=1)
    zeros = clamp(count - moved, 0.0, MOST_ZEROS)
    logs = xp.sum(xp.log2(xp.where(moving, squares, 1.0)), axis=1) + zeros * xp.log2(smallest)
    return xp.where(moved > 0, logs / (moved + zeros), xp.log2(least))
