"""What every method begins and ends with: a batch becomes a stack, and failed series become NaN."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..backends.protocol import Backend, Stack
from ..base.abscissa import Penalty
from ..base.array_types import Array
from ..base.arrays import at_least, beside, clamp, device_of, namespace, replace_rows
from ..base.fusion import elementwise
from .oversampling import thinned
from .recipe import CONDITION_LIMIT, Recipe
from .step import Batch
from .weight_unit import in_bulk_units

SOLVED = (1e-100, 1e200)  # outside this range of λ over the mean weight, no smooth changes
# Lone counts are at least this many ties for each step, and up to this many counts at a point.
_TIES, _FEW_COUNTS = 4.0, 6.0


def prepare(
    backend: Backend, recipe: Recipe, y: Array, weights: Array | None
) -> tuple[Array, Array | None]:
    """Return the rows at their distinct, sorted points, with any spikes marked as missing."""
    y, weights = recipe.abscissa.merge(y, weights)
    if recipe.robust:
        y = namespace(y).where(backend.spikes(y, weights), math.nan, y)
    return y, weights


def stack_of(recipe: Recipe, batch: Batch) -> Stack:
    y, weights = prepare(batch.backend, recipe, batch.y, batch.weights)
    return stacked(batch.backend, y, weights, recipe.abscissa.penalty)


def stacked(backend: Backend, y: Array, weights: Array | None, penalty: Penalty) -> Stack:
    return Stack(y, weights, penalty, backend.survey(y, weights))


def smooth_of(
    backend: Backend, y: Array, weights: Array | None, penalty: Penalty, lam: Array | float
) -> Array:
    """Return the smooth of rows at their distinct points, for a λ in the weights' own units."""
    stack = replace(stacked(backend, y, weights, penalty), has_one_lam=isinstance(lam, float))
    return backend.solve(stack, lam / stack.survey.unit, None)


def given_lam(batch: Batch) -> Array:
    assert batch.lam is not None
    return batch.lam[:, 0]


def rebased(recipe: Recipe, batch: Batch, stack: Stack) -> Stack:
    """Adaptation starts from the mean weight, so a few huge weights must not set that."""
    is_needed = recipe.adaptive and stack.weights is not None
    return in_bulk_units(batch.backend, stack) if is_needed else stack


def relative(recipe: Recipe, stack: Stack, lam: Array) -> Array:
    """Return λ in units of each series' mean weight, and 1 where it cannot be smoothed."""
    lam = _over_unit(lam, stack.survey.unit, stack.survey.observed, recipe.order)
    return within_solver(recipe, _adaptive_start(lam) if recipe.adaptive else lam)


@elementwise
def _adaptive_start(lam: Array) -> Array:
    """Raise a λ below 1: it leaves too little residual to tell coloured noise from signal."""
    xp = namespace(lam)
    return xp.where(lam < 1.0, xp.where(lam < 0.01, 100.0 * lam, 1.0), lam)


@elementwise
def _over_unit(lam: Array, unit: Array, observed: Array, order: int) -> Array:
    return clamp(namespace(lam).where(observed >= order, lam / unit, 1.0), *SOLVED)


def adapted(recipe: Recipe, batch: Batch, stack: Stack, lam: Array) -> Stack:
    """Give the stack a profile if the recipe is adaptive. `lam` is `relative`."""
    if not recipe.adaptive:
        return stack
    profile = profile_of(batch.backend, stack, lam)
    if recipe.solver == "sparse":
        within_solver(recipe, lam[:, None] * profile)
    return replace(stack, profile=profile)


def profile_of(backend: Backend, stack: Stack, lam: Array) -> Array:
    """Adapt λ, but not to oversampled noise or to lone counts, which would both pass for lines."""
    xp, y, profile = namespace(stack.y), stack.y, backend.adapt(stack, lam)
    if (n := stack.penalty.length) < 3:
        return profile
    for rows, stride, thin, proven in thinned(backend, stack):
        if not proven:
            continue
        own = xp.take(lam, rows, axis=0)
        start = at_least(own / float(stride) ** (2 * stack.penalty.order), 1.0)
        factor = start * float(stride) ** (2 * stack.penalty.order) / own
        nearest = np.minimum((np.arange(n) + stride // 2) // stride, thin.penalty.length - 1)
        coarse = xp.take(backend.adapt(thin, start), beside(nearest, y), axis=1)
        profile = replace_rows(profile, rows, coarse * factor[:, None])
    y = y if stack.weights is None else xp.where(stack.weights > 0, y, math.nan)
    marks = _shapes(y[:, :-2], y[:, 1:-1], y[:, 2:], stack.survey.scale[:, None])
    tied, lone, other = (xp.sum(each, axis=1)[:, None] for each in marks)
    return _unless_counts(profile, tied, lone, other)


@elementwise
def _shapes(before: Array, value: Array, after: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Mark, in float32: equal to the point before; above two equal neighbours; any other step."""
    xp = namespace(value)
    lone = (before == after) & (value - before > scale * (2 / _FEW_COUNTS))
    marks = value == before, lone, (xp.abs(value - before) > 0) & ~lone
    tied, alone, other = (xp.astype(each, xp.float32) for each in marks)
    return tied, alone, other


@elementwise
def _unless_counts(profile: Array, tied: Array, lone: Array, other: Array) -> Array:
    """A lone count is followed by one other step; the rest are those of counts that touch."""
    is_sparse = (tied > _TIES * (lone + other)) & (4 * lone > other)
    return namespace(profile).where(is_sparse, 1.0, profile)


def within_solver(recipe: Recipe, lam: Array) -> Array:
    """Return λ over the mean weight as it is, or refuse one that the solver would get wrong."""
    xp, limit = namespace(lam), CONDITION_LIMIT / 4**recipe.order
    if recipe.solver == "sparse" and (highest := float(xp.max(lam))) > limit * (1 + 1e-9):
        raise ValueError(
            f'λ over the mean weight is {highest:.3g}, but solver="sparse" is only accurate up to '
            f'{limit:.3g} at this order; use solver="auto"'
        )
    return lam


def blank_failures(stack: Stack, rows: Array) -> Array:
    """Return the rows, with NaN for the series that have too few points."""
    on_host = device_of(rows) == "cpu"  # where looking first costs no synchronisation
    if on_host and namespace(rows).all(stack.solvable):
        return rows
    return _nan_if_too_few(rows, stack.survey.observed[:, None], stack.penalty.order)


@elementwise
def _nan_if_too_few(rows: Array, observed: Array, order: int) -> Array:
    return namespace(rows).where(observed < order, math.nan, rows)
