"""What happens to one batch of rows, written once for every back end."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, as_float64, beside, clamp, device_of, namespace, replace_rows
from ._entropy import entropy_of_series
from ._fusion import elementwise
from ._job import CONDITION_LIMIT, Recipe
from ._results import Status
from ._spikes import find_spikes
from .backends.fourier import fourier_plan
from .backends.protocol import Backend, Request, Stack, Statistics, Survey
from .selectors import SELECTORS
from .selectors.base import Choice, Curves, choose

# Outside these ranges of λ over the mean weight, the smooth no longer changes.
_SOLVED, _SWEPT = (1e-100, 1e200), (1e-10, 1e60)
_EPSILON = 2.0**-52


class _Selection(NamedTuple):
    lam: Array
    status: Array
    choice: Choice
    statistics: Statistics


def smooth(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, lam: Array, target: Array
) -> tuple[Array, ...]:
    xp, stack = namespace(y), _stack(backend, recipe, y, weights)
    if lam is None:
        lam, status, _, _ = _select(backend, recipe, stack, y.dtype, whole=False)
    else:
        lam, status = _as_given(stack.survey.observed, stack.penalty.order, lam[:, 0])
    direct = target if recipe.abscissa.group is None else None
    z = recipe.abscissa.expand(backend.solve(stack, _relative(recipe, stack, lam), direct))
    return xp.astype(_blank(stack, z), y.dtype, copy=False), lam, status


def select(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, *_: None
) -> tuple[Array, ...]:
    return _select(backend, recipe, _stack(backend, recipe, y, weights), y.dtype, whole=False)[:2]


def trace(
    backend: Backend, recipe: Recipe, y: Array, weights: Array, *_: None
) -> tuple[Array, ...]:
    """Return the score, both entropies, λ, the status and the mean weight."""
    stack = _stack(backend, recipe, y, weights)
    lam, status, choice, found = _select(backend, recipe, stack, y.dtype, whole=True)
    score = choice.score
    if SELECTORS[recipe.method].is_sum_of_squares:
        score = score * (stack.survey.unit * stack.survey.scale**2)[:, None]
    curves = score, found["residual_entropy"], found["roughness_entropy"]
    return *(_blank(stack, curve) for curve in curves), lam, status, stack.survey.unit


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
    return _checked(recipe, _over_unit(lam, survey.unit, survey.observed, stack.penalty.order))


@elementwise
def _over_unit(lam: Array, unit: Array, observed: Array, order: int) -> Array:
    return clamp(namespace(lam).where(observed >= order, lam / unit, 1.0), *_SOLVED)


def _checked(recipe: Recipe, relative: Array) -> Array:
    xp, limit = namespace(relative), CONDITION_LIMIT / 4**recipe.abscissa.penalty.order
    if recipe.solver == "sparse" and (highest := float(xp.max(relative))) > limit * (1 + 1e-9):
        raise ValueError(
            f'λ over the mean weight is {highest:.3g}, but solver="sparse" is only accurate up to '
            f'{limit:.3g} at this order; use solver="auto"'
        )
    return relative


@elementwise
def _as_given(observed: Array, order: int, lam: Array) -> tuple[Array, Array]:
    """Return λ and the status, for a λ that leaves nothing to report."""
    xp, solvable = namespace(lam), observed >= order
    return xp.where(solvable, lam, xp.nan), xp.astype(~solvable, xp.uint8)


@elementwise
def _as_chosen(
    observed: Array, order: int, lam: Array, at_edge: Array, exact: Array, lowest: float, unit: Any
) -> tuple[Array, Array]:
    """Return λ and the status. `exact` marks polynomials, and `unit` is that of the grid."""
    xp, trivial = namespace(lam), exact | (observed <= order + 1)
    status = as_float64(at_edge) * float(Status.GRID_EDGE)
    status = xp.where(trivial, float(Status.NOTHING_TO_CHOOSE), status)
    status = xp.where(observed >= order, status, float(Status.TOO_FEW_POINTS))
    lam = xp.where(observed >= order, xp.where(trivial, lowest, lam) * unit, xp.nan)
    return lam, xp.astype(status, xp.uint8)


def _blank(stack: Stack, rows: Array) -> Array:
    """Return the rows, with NaN for the series that have too few points."""
    on_host = device_of(rows) == "cpu"  # where looking first costs no synchronisation
    if on_host and namespace(rows).all(stack.solvable):
        return rows
    return _nan_if_too_few(rows, stack.survey.observed[:, None], stack.penalty.order)


@elementwise
def _nan_if_too_few(rows: Array, observed: Array, order: int) -> Array:
    return namespace(rows).where(observed < order, math.nan, rows)


def _select(
    backend: Backend, recipe: Recipe, stack: Stack, dtype: object, whole: bool
) -> _Selection:
    survey, order = stack.survey, stack.penalty.order
    selector = SELECTORS[recipe.method]
    request = selector.request(recipe.guard)
    if whole:
        request = replace(request, entropy=True, max_loss=math.inf)
    grid = relative = beside(recipe.grid, stack.y)[None, :]
    if recipe.lams is not None:
        relative = _checked(recipe, clamp(grid / survey.unit[:, None], *_SWEPT))
    found = _sweep(backend, recipe, stack, relative, request)
    curves = Curves(relative, found, survey.observed[:, None], order, recipe.guard, recipe.noise)
    choice = choose(selector, curves, recipe.grid)

    exact = _is_polynomial(backend, stack, found["rss"][:, 0], dtype)
    unit, lowest = survey.unit if recipe.lams is None else 1.0, float(recipe.grid[0])
    lam, status = _as_chosen(
        survey.observed, order, choice.lam, choice.at_edge, exact, lowest, unit
    )
    return _Selection(lam, status, choice, found)


def _sweep(
    backend: Backend, recipe: Recipe, stack: Stack, lams: Array, request: Request
) -> Statistics:
    """Take the closed form for the series that it serves, and stacked systems for the rest."""
    xp, penalty = namespace(stack.y), stack.penalty
    grid = recipe.grid if recipe.lams is None else recipe.grid / recipe.common_weight
    eligible = recipe.solver == "auto" and penalty.steps is None and not request.press
    uniform = stack.survey.uniform
    if recipe.lams is not None:
        uniform = xp.where(stack.survey.unit == recipe.common_weight, uniform, 0.0)
        eligible &= _SWEPT[0] <= grid[0] and grid[-1] <= CONDITION_LIMIT / 4**penalty.order
    if not eligible or penalty.length <= 2 * penalty.order + 1:
        return backend.sweep_banded(stack, lams, request)
    banded = _needs_solves(uniform, stack.survey.observed, penalty.order)
    others = backend.positions(banded)
    if others.shape[0] == stack.y.shape[0]:
        return backend.sweep_banded(stack, lams, request)

    found = backend.sweep_fourier(stack, fourier_plan(penalty.length, penalty.order, grid), request)
    if request.leverage:  # these do not depend on the values, so one blank series gives them
        ones = xp.ones_like(stack.survey.unit[:1])
        survey = Survey(ones * penalty.length, ones, ones, ones * 0.0, ones)
        blank = Stack(xp.zeros_like(stack.y[:1, :]), None, penalty, survey)
        common = backend.sweep_banded(blank, beside(grid, ones)[None, :], Request(leverage=True))
        found |= {
            name: xp.broadcast_to(common[name], found["rss"].shape) for name in ("edof", "log_det")
        }
    if others.shape[0]:
        lams = lams if lams.shape[0] == 1 else xp.take(lams, others, axis=0)
        rest = backend.sweep_banded(stack.rows(others), lams, request)
        found = {
            name: replace_rows(found[name], others, rest[name]) for name in found if name in rest
        }
    return found


@elementwise
def _needs_solves(uniform: Array, observed: Array, order: int) -> Array:
    return (uniform == 0) & (observed >= order)


def _is_polynomial(backend: Backend, stack: Stack, least_rss: Array, dtype: object) -> Array:
    """Mark the series that a polynomial below the order fits to within their rounding."""
    xp, survey = namespace(stack.y), stack.survey
    rounding = 2.0**-24 if dtype == xp.float32 else 4 * _EPSILON

    def fits(rss: Array) -> Array:
        n, order = stack.penalty.length, stack.penalty.order
        return _within_rounding(
            rss, survey.observed, survey.centre, survey.scale, rounding, n, order
        )

    suspect = fits(least_rss)
    rows = backend.positions(suspect)
    if not rows.shape[0]:
        return suspect
    stiffest = beside(np.full((1, 1), _SOLVED[1]), least_rss)
    rss = backend.sweep_banded(stack.rows(rows), stiffest, Request(leverage=True))["rss"][:, 0]
    return fits(replace_rows(least_rss, rows, rss))


@elementwise
def _within_rounding(
    rss: Array, observed: Array, centre: Array, scale: Array, rounding: float, n: int, order: int
) -> Array:
    slack = rounding * (namespace(rss).abs(centre) / scale + 1) + n * _EPSILON
    return (rss <= observed * slack**2) & (observed > order + 1)
