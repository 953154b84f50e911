"""What every method begins and ends with: a batch becomes a stack, and failed series become NaN."""

from __future__ import annotations

import math
from dataclasses import replace

from ..backends.protocol import Backend, Stack
from ..base.array_types import Array
from ..base.arrays import clamp, device_of, namespace
from ..base.fusion import elementwise
from .recipe import CONDITION_LIMIT, Recipe
from .step import Batch

SOLVED = (1e-100, 1e200)  # outside this range of λ over the mean weight, no smooth changes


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
    return Stack(y, weights, recipe.abscissa.penalty, batch.backend.survey(y, weights))


def given_lam(batch: Batch) -> Array:
    assert batch.lam is not None
    return batch.lam[:, 0]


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
    profile = batch.backend.adapt(stack, lam)
    if recipe.solver == "sparse":
        within_solver(recipe, lam[:, None] * profile)
    return replace(stack, profile=profile)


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
