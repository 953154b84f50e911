"""Choose λ for one batch: sweep the grid, let the method score it, and apply the cap."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, Floats, as_float64, beside, clamp, namespace, pick, replace_rows
from ._fusion import elementwise
from ._job import CONDITION_LIMIT, Recipe
from ._results import Status
from .backends.fourier import fourier_plan
from .backends.protocol import Backend, Request, Stack, Statistics, Survey
from .selectors import SELECTORS, cap, guard
from .selectors.base import Curves, candidates, choose

# Outside these ranges of λ over the mean weight, the smooth no longer changes.
SOLVED, _SWEPT = (1e-100, 1e200), (1e-10, 1e60)
_BELOW_GRID = np.logspace(-10, -2, 17)  # for series that the default grid's first λ would damage
_BULK = 0.1  # see `_in_bulk_units`
_EPSILON = 2.0**-52


class Selection(NamedTuple):
    lam: Array
    status: Array
    score: Array
    statistics: Statistics
    unit: Array  # the weight that the statistics and the default grid are relative to


def select(backend: Backend, recipe: Recipe, stack: Stack, whole: bool) -> Selection:
    """Choose each series' λ. `whole` asks for both entropies, over the whole grid."""
    selector = SELECTORS[recipe.method]
    if recipe.guard and stack.weights is not None:
        stack = _in_bulk_units(backend, stack)
    survey, order = stack.survey, stack.penalty.order
    request = selector.request(recipe.guard)
    if whole:
        request = replace(request, entropy=True, max_loss=math.inf)
    lams = beside(recipe.grid, stack.y)[None, :]
    if recipe.lams is not None:
        lams = within_solver(recipe, clamp(lams / survey.unit[:, None], *_SWEPT))
    found = _sweep(backend, recipe, stack, recipe.grid, lams, request)
    loss = guard.loss_of(found["residual_entropy"]) if recipe.guard and request.entropy else None
    curves = Curves(lams, found, survey.observed[:, None], order, recipe.guard, recipe.noise, loss)
    choice = choose(selector, curves, recipe.grid)
    lam, at_edge = choice.lam, choice.at_edge
    rare = exact = _fits_exactly(stack, found["rss"][:, 0])
    if recipe.guard:
        noise = cap.noise_of(
            backend.jitter(stack), survey.observed, stack.penalty, selector.headroom
        )
        highest, damaging = _ceiling(recipe, curves, noise)
        first = float(candidates(selector, recipe.grid)[0])
        lam, at_edge, too_stiff, rare = _lowered(lam, at_edge, highest, damaging, first, exact)
    if backend.positions(rare).shape[0]:  # one wait for a device settles both rare cases
        exact = _is_polynomial(backend, stack, exact, found["rss"][:, 0])
        if recipe.guard and recipe.lams is None:
            lam = _below_grid(backend, recipe, stack, noise, lam, too_stiff)

    unit, lowest = survey.unit if recipe.lams is None else 1.0, float(recipe.grid[0])
    lam, status = _as_chosen(survey.observed, order, lam, at_edge, exact, lowest, unit)
    return Selection(lam, status, choice.score, found, survey.unit)


def _in_bulk_units(backend: Backend, stack: Stack) -> Stack:
    """Replace the mean weight where a few points set it, which would shift the grid off the rest.

    That is where under a tenth of the points reach a tenth of the mean. The heaviest tenth then
    count for no more than the next.
    """
    assert stack.weights is not None
    xp, survey = namespace(stack.y), stack.survey
    heavy = xp.sum(_reaches(stack.y, stack.weights, survey.unit[:, None]), axis=1)
    rows = backend.positions(_too_few(heavy, survey.observed))
    if not rows.shape[0]:
        return stack
    part = stack.rows(rows)
    count = part.survey.observed
    ranked = xp.sort(xp.where(xp.isfinite(part.y), part.weights, 0.0), axis=1)
    limit = pick(ranked, ranked.shape[1] - 1 - xp.astype(_BULK * count, xp.int64))
    unit = xp.sum(xp.minimum(ranked, limit[:, None]), axis=1) / count
    return replace(stack, survey=survey._replace(unit=replace_rows(survey.unit, rows, unit)))


@elementwise
def _reaches(y: Array, weights: Array, unit: Array) -> Array:
    return as_float64(namespace(y).isfinite(y) & (weights >= _BULK * unit))


@elementwise
def _too_few(heavy: Array, observed: Array) -> Array:
    return heavy < _BULK * observed


def _ceiling(recipe: Recipe, curves: Curves, noise: cap.Noise) -> tuple[Any, Array]:
    """Return the highest λ allowed, and marks where even the lowest is worse than no smoothing."""
    xp, selector = namespace(curves.lams), SELECTORS[recipe.method]
    # What lies past an early stop is not computed.
    stops = selector.request(True).max_loss < math.inf
    trusted = curves.loss.in_running if stops and curves.loss else None
    candidate = cap.between if selector.pairs else cap.at
    judged = candidate(curves.lams, curves.statistics["rss"], trusted)
    index, damaging = cap.ceiling(judged, noise, curves.order)
    options = candidates(selector, recipe.grid)
    highest = xp.take(beside(options, index), index, axis=0) if selector.capped else math.inf
    return highest, damaging


@elementwise
def _lowered(
    lam: Array, at_edge: Array, highest: Any, damaging: Array, lowest: float, exact: Array
) -> tuple[Array, Array, Array, Array]:
    """Return λ, and marks for: at an end of the grid; should lie below it; that, or `exact`."""
    capped = namespace(lam).where(lam > highest, highest, lam)
    at_bottom = capped <= lowest
    too_stiff = at_bottom & damaging
    return capped, at_bottom | (at_edge & (lam <= highest)), too_stiff, too_stiff | exact


def _below_grid(
    backend: Backend, recipe: Recipe, stack: Stack, noise: cap.Noise, lam: Array, marks: Array
) -> Array:
    """Give the marked series the highest λ below the default grid that the cap allows."""
    xp, rows = namespace(lam), backend.positions(marks)
    if not rows.shape[0]:
        return lam
    stack, lams = stack.rows(rows), beside(_BELOW_GRID, lam)[None, :]
    noise = cap.Noise(*(xp.take(values, rows, axis=0) for values in noise))
    rss = _sweep(backend, recipe, stack, _BELOW_GRID, lams, Request(precise=True))["rss"]
    index = cap.ceiling(cap.at(lams, rss, None), noise, stack.penalty.order).index
    return replace_rows(lam, rows, xp.take(lams[0, :], index, axis=0))


def within_solver(recipe: Recipe, relative: Array) -> Array:
    xp, limit = namespace(relative), CONDITION_LIMIT / 4**recipe.abscissa.penalty.order
    if recipe.solver == "sparse" and (highest := float(xp.max(relative))) > limit * (1 + 1e-9):
        raise ValueError(
            f'λ over the mean weight is {highest:.3g}, but solver="sparse" is only accurate up to '
            f'{limit:.3g} at this order; use solver="auto"'
        )
    return relative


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


def _sweep(
    backend: Backend, recipe: Recipe, stack: Stack, grid: Floats, lams: Array, request: Request
) -> Statistics:
    """Take the closed form for the series that it serves, and stacked systems for the rest.

    `lams` is `grid` on the device, in each series' own units.
    """
    xp, penalty = namespace(stack.y), stack.penalty
    grid = grid if recipe.lams is None else grid / recipe.common_weight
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


def _is_polynomial(backend: Backend, stack: Stack, suspect: Array, least_rss: Array) -> Array:
    """Mark the suspects that a polynomial below the order fits to within their rounding."""
    rows = backend.positions(suspect)
    if not rows.shape[0]:
        return suspect
    stiffest = beside(np.full((1, 1), SOLVED[1]), least_rss)
    rss = backend.sweep_banded(stack.rows(rows), stiffest, Request(leverage=True))["rss"][:, 0]
    return _fits_exactly(stack, replace_rows(least_rss, rows, rss))


def _fits_exactly(stack: Stack, rss: Array) -> Array:
    survey, n, order = stack.survey, stack.penalty.length, stack.penalty.order
    rounding = 2.0**-24 if stack.y.dtype == namespace(rss).float32 else 4 * _EPSILON
    return _within_rounding(rss, survey.observed, survey.centre, survey.scale, rounding, n, order)


@elementwise
def _within_rounding(
    rss: Array, observed: Array, centre: Array, scale: Array, rounding: float, n: int, order: int
) -> Array:
    slack = rounding * (namespace(rss).abs(centre) / scale + 1) + n * _EPSILON
    return (rss <= observed * slack**2) & (observed > order + 1)
