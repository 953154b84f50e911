"""From the smooth at the distinct points to the result: its derivative, its positions, its gaps."""

from __future__ import annotations

import math

import numpy as np

from ..base.abscissa import observed
from ..base.array_types import Array
from ..base.arrays import as_float64, beside, namespace
from ..base.stencils import Stencils
from .recipe import Recipe
from .step import Batch


def long_gaps(recipe: Recipe, batch: Batch) -> Array | None:
    """Mark the runs of over `max_gap` missing points. A spike is no gap: it was observed."""
    if recipe.max_gap is None:
        return None
    present = observed(*recipe.abscissa.merge(batch.y, batch.weights))[1] > 0
    n = present.shape[1]
    points, run = np.arange(n), min(recipe.max_gap, n) + 1
    ends = np.minimum(points + run, n)
    starts = (_count(present, points, ends) == 0) & beside(ends - points == run, present)
    return _count(starts, np.maximum(points + 1 - run, 0), points + 1) > 0


def _count(marks: Array, starts: Array, stops: Array) -> Array:
    xp = namespace(marks)
    sums = xp.cumulative_sum(as_float64(marks), axis=1, include_initial=True)
    return _columns(sums, stops) - _columns(sums, starts)


def _columns(rows: Array, columns: Array) -> Array:
    return namespace(rows).take(rows, beside(columns, rows), axis=1)


def finished(recipe: Recipe, z: Array, gaps: Array | None) -> Array:
    xp, stencils = namespace(z), recipe.stencils
    if stencils is None:
        return recipe.abscissa.expand(z if gaps is None else xp.where(gaps, math.nan, z))
    found = _applied(stencils, z, recipe.derivative)
    if gaps is None:
        return found
    left, right = (_columns(gaps, side) for side in stencils.flanks)
    return xp.where(left | right, math.nan, found)


def _applied(stencils: Stencils, z: Array, derivative: int) -> Array:
    """Sum differences from the nearest point, so that a constant comes out exactly."""
    nearest = _columns(z, stencils.flanks[0])
    found = namespace(z).zeros_like(nearest) if derivative else nearest
    for points, coefficients in zip(stencils.points, stencils.coefficients, strict=True):
        found = found + (_columns(z, points) - nearest) * beside(coefficients, z)
    return found
