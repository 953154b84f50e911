"""Two approximations that make the guarded S- and V-curve quick on the default grid.

The statistics are smooth in ln λ, so only every second or third λ is swept, and the others are
interpolated. A series that misses a few points has them filled, and takes the closed form.
Both bear on the choice of λ alone: the smooth is solved exactly, from the observed points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..backends.protocol import Backend, Request, Stack, Statistics
from ..base.array_types import Array, Floats, Indices
from ..base.arrays import beside, namespace, replace_rows
from ..base.fusion import elementwise
from ..base.stencils import lagrange
from .recipe import Recipe
from .routes import sweep

# By order, for steps of up to 0.4 decades. On seeds 1 to 3 of benchmarks/quality.py that keeps 95%
# of the choices and the regret; 0.6 decades keep 80%, and add 0.006 to it.
_STRIDES = {1: 3, 2: 2}
_MOST_MISSING = 0.04  # of the points
# Gaps are filled by the smooth at a small λ. Across a long one that swings, and passes for a peak.
# So a series that misses more than a few points is filled again, at the λ first chosen for it.
_FIRST_FILL, _FEW = 10.0, 5

Pilot = Callable[[Stack], Array]  # chooses λ, over the mean weight, for complete series


def apply_to(recipe: Recipe) -> bool:
    return recipe.guard and recipe.lams is None and recipe.selector.pairs


@cache
def _nodes(size: int, stride: int) -> tuple[Indices, Floats]:
    """Return the grid's columns to sweep, and the matrix that spreads them over all columns.

    A column goes by the cubic through the next node and the three before it. So it never depends on
    what lies past an early stop, which differs from back end to back end.
    """
    nodes = np.unique(
        np.minimum([0, 1, 2, *range(min(4, 2 + stride), size + stride, stride)], size - 1)
    )
    spread = np.zeros((nodes.size, size))
    spread[np.arange(nodes.size), nodes] = 1.0
    between = np.setdiff1d(np.arange(size), nodes)
    used = np.searchsorted(nodes, between) + np.arange(-3, 1)[:, None]
    spread[used, between] = lagrange((nodes[used] - between).astype(float), 0)
    return nodes, spread


def coarse_sweep(
    backend: Backend, recipe: Recipe, stack: Stack, request: Request, pilot: Pilot
) -> Statistics:
    nodes, spread = _nodes(recipe.grid.size, _STRIDES.get(recipe.order, 1))
    grid = recipe.grid[nodes]
    fill = partial(_filled, backend, pilot)
    found = sweep(backend, recipe, stack, grid, beside(grid, stack.y)[None, :], request, fill)
    return backend.spread(found, spread)


def _filled(backend: Backend, pilot: Pilot, stack: Stack) -> Stack:
    """Complete the series that miss few points and weigh the others alike."""
    xp, survey, n = namespace(stack.y), stack.survey, stack.penalty.length
    heaviest = survey.unit if stack.weights is None else xp.max(stack.weights, axis=1)
    chosen = backend.positions(_misses_few(survey.observed, survey.unit, heaviest, n))
    if not chosen.shape[0]:
        return stack
    is_all = chosen.shape[0] == stack.y.shape[0]
    part = stack if is_all else stack.rows(chosen)
    lam = xp.full_like(part.survey.unit, _FIRST_FILL)
    if (again := backend.positions(part.survey.observed < n - _FEW)).shape[0]:
        first = _completed(backend, part.rows(again), xp.take(lam, again, axis=0))
        lam = replace_rows(lam, again, pilot(first))
    whole = _completed(backend, part, lam)
    if is_all:
        return whole
    survey = survey._replace(uniform=replace_rows(survey.uniform, chosen, whole.survey.uniform))
    return replace(stack, y=replace_rows(stack.y, chosen, whole.y), survey=survey)


def _completed(backend: Backend, stack: Stack, lam: Array) -> Stack:
    z = backend.solve(stack, lam, None)
    y = _where_missing(stack.y, z, 1.0 if stack.weights is None else stack.weights)
    return replace(stack, y=y, survey=stack.survey._replace(uniform=namespace(y).ones_like(lam)))


@elementwise
def _misses_few(observed: Array, unit: Array, heaviest: Array, length: int) -> Array:
    are_alike = heaviest <= unit * (1 + 1e-12)
    return are_alike & (observed < length) & (observed >= (1 - _MOST_MISSING) * length)


@elementwise
def _where_missing(y: Array, z: Array, weights: Array | float) -> Array:
    xp = namespace(y)
    return xp.where(xp.isfinite(y) & (weights > 0), y, z)
