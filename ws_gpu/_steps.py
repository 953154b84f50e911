"""What happens to one batch of rows, written once for every back end."""

from __future__ import annotations

import math

from . import _selection
from ._arrays import Array, as_float64, clamp, device_of, namespace
from ._entropy import entropy_of_series
from ._fusion import elementwise
from ._job import Recipe
from ._spikes import find_spikes
from .backends.protocol import Backend, Request, Stack
from .selectors import SELECTORS


def smooth(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, lam: Array, target: Array
) -> tuple[Array, ...]:
    xp, stack = namespace(y), _stack(backend, recipe, y, weights)
    if lam is None:
        lam, status, *_ = _selection.select(backend, recipe, stack, whole=False)
    else:
        lam, status = _as_given(stack.survey.observed, stack.penalty.order, lam[:, 0])
    direct = target if recipe.abscissa.group is None else None
    z = recipe.abscissa.expand(backend.solve(stack, _relative(recipe, stack, lam), direct))
    return xp.astype(_blank(stack, z), y.dtype, copy=False), lam, status


def select(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, *_: None
) -> tuple[Array, ...]:
    return _selection.select(backend, recipe, _stack(backend, recipe, y, weights), whole=False)[:2]


def trace(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, *_: None
) -> tuple[Array, ...]:
    """Return the score, both entropies, λ, the status and the grid's unit."""
    stack = _stack(backend, recipe, y, weights)
    lam, status, score, found, unit = _selection.select(backend, recipe, stack, whole=True)
    if SELECTORS[recipe.method].is_sum_of_squares:
        score = score * (unit * stack.survey.scale**2)[:, None]
    curves = score, found["residual_entropy"], found["roughness_entropy"]
    return *(_blank(stack, curve) for curve in curves), lam, status, unit


def count_observed(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, *_: Array
) -> tuple[Array]:
    return (_stack(backend, recipe, y, weights).survey.observed,)


def effective_dof(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, lam: Array, _: Array
) -> tuple[Array]:
    stack = _stack(backend, recipe, y, weights)
    lams = _relative(recipe, stack, lam[:, 0])[:, None]
    return (_blank(stack, backend.sweep_banded(stack, lams, Request(leverage=True))["edof"]),)


def standard_error(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, lam: Array, _: Array
) -> tuple[Array]:
    xp, stack = namespace(y), _stack(backend, recipe, y, weights)
    lam = _relative(recipe, stack, lam[:, 0])
    found = backend.sweep_banded(stack, lam[:, None], Request(leverage=True))
    count = stack.survey.observed[:, None]
    spare = count - found["edof"]
    noise = found["rss"] / xp.where(spare > 1e-9 * count, spare, xp.nan)
    error = xp.sqrt(noise * backend.variance(stack, lam)) * stack.survey.scale[:, None]
    return (xp.astype(recipe.abscissa.expand(_blank(stack, error)), y.dtype),)


def entropy(backend: Backend, recipe: Recipe, y: Array, *_: None) -> tuple[Array]:
    xp = namespace(y)
    finite = xp.isfinite(y)
    found = entropy_of_series(as_float64(xp.where(finite, y, 0.0)))
    return (xp.where(xp.all(finite, axis=1), found, xp.nan),)


def prepare(recipe: Recipe, y: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """Return the rows at their distinct, sorted points, with any spikes marked as missing."""
    y, weights = recipe.abscissa.merge(y, weights)
    if recipe.robust:
        y = namespace(y).where(find_spikes(y, weights), math.nan, y)
    return y, weights


def _stack(backend: Backend, recipe: Recipe, y: Array, weights: Array | None) -> Stack:
    y, weights = prepare(recipe, y, weights)
    return Stack(y, weights, recipe.abscissa.penalty, backend.survey(y, weights))


def _relative(recipe: Recipe, stack: Stack, lam: Array) -> Array:
    """Return λ in units of each series' mean weight, and 1 where it cannot be smoothed."""
    survey = stack.survey
    return _selection.within_solver(
        recipe, _over_unit(lam, survey.unit, survey.observed, stack.penalty.order)
    )


@elementwise
def _over_unit(lam: Array, unit: Array, observed: Array, order: int) -> Array:
    return clamp(namespace(lam).where(observed >= order, lam / unit, 1.0), *_selection.SOLVED)


@elementwise
def _as_given(observed: Array, order: int, lam: Array) -> tuple[Array, Array]:
    """Return λ and the status, for a λ that leaves nothing to report."""
    xp, solvable = namespace(lam), observed >= order
    return xp.where(solvable, lam, xp.nan), xp.astype(~solvable, xp.uint8)


def _blank(stack: Stack, rows: Array) -> Array:
    """Return the rows, with NaN for the series that have too few points."""
    on_host = device_of(rows) == "cpu"  # where looking first costs no synchronisation
    if on_host and namespace(rows).all(stack.solvable):
        return rows
    return _nan_if_too_few(rows, stack.survey.observed[:, None], stack.penalty.order)


@elementwise
def _nan_if_too_few(rows: Array, observed: Array, order: int) -> Array:
    return namespace(rows).where(observed < order, math.nan, rows)
