"""Choose λ for one batch: sweep the grid, let the selector score it, and apply the cap.

    λ = min(the selector's choice, the cap's ceiling)

`selectors` has the equations of both.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends.protocol import Backend, Request, Stack, Statistics
from ..base.array_types import Array, Floats
from ..base.arrays import as_float64, beside, clamp, namespace, replace_rows
from ..base.fusion import elementwise
from ..base.status import Status
from . import polynomials, shortcuts
from .recipe import Recipe
from .routes import SWEPT, sweep
from .selectors import cap, guard
from .selectors.base import Curves, candidates, choose
from .stacking import within_solver
from .weight_unit import in_bulk_units

_BELOW_GRID = np.logspace(-10, -2, 17)  # for series that the default grid's first λ would damage


class Selection(NamedTuple):
    lam: Array
    status: Array
    score: Array
    statistics: Statistics
    unit: Array  # the weight that the statistics and the default grid are relative to


def select(
    backend: Backend, recipe: Recipe, stack: Stack, spectra: Floats | None, whole: bool
) -> Selection:
    """Choose each series' λ.

    `spectra` is what the selector learnt of the noise, if it learns. `whole` asks for both
    entropies over the whole grid, with no early stop and no shortcut.
    """
    selector = recipe.selector
    if recipe.guard and stack.weights is not None:
        stack = in_bulk_units(backend, stack)
    survey, order = stack.survey, stack.penalty.order
    request = selector.request(recipe.guard)
    if whole:
        request = replace(request, entropy=True, max_loss=math.inf)
    lams = beside(recipe.grid, stack.y)[None, :]
    if recipe.lams is not None:
        lams = within_solver(recipe, clamp(lams / survey.unit[:, None], *SWEPT))
    if shortcuts.apply_to(recipe) and not whole:
        pilot = partial(_relative_choice, backend, recipe)
        found = shortcuts.coarse_sweep(backend, recipe, stack, request, pilot)
    else:
        found = sweep(backend, recipe, stack, recipe.grid, lams, request)
    loss = guard.loss_of(found["residual_entropy"]) if recipe.guard and request.entropy else None
    curves = Curves(lams, found, survey.observed[:, None], order, recipe.guard, spectra, loss)
    choice = choose(selector, curves, recipe.grid)
    lam, at_edge = choice.lam, choice.at_edge
    rare = exact = polynomials.fits_exactly(stack, found["rss"][:, 0])
    if recipe.guard:
        noise = cap.noise_of(
            backend.jitter(stack), survey.observed, stack.penalty, selector.headroom
        )
        highest, damaging = _ceiling(recipe, curves, noise)
        first = float(candidates(selector, recipe.grid)[0])
        lam, at_edge, too_stiff, rare = _lowered(lam, at_edge, highest, damaging, first, exact)
    if backend.positions(rare).shape[0]:  # one wait for a device settles both rare cases
        exact = polynomials.confirm(backend, stack, exact, found["rss"][:, 0])
        if recipe.guard and recipe.lams is None:
            lam = _below_grid(backend, recipe, stack, noise, lam, too_stiff)

    unit, lowest = survey.unit if recipe.lams is None else 1.0, float(recipe.grid[0])
    lam, status = _as_chosen(survey.observed, order, lam, at_edge, exact, lowest, unit)
    return Selection(lam, status, choice.score, found, survey.unit)


def _relative_choice(backend: Backend, recipe: Recipe, stack: Stack) -> Array:
    return select(backend, recipe, stack, None, whole=False).lam / stack.survey.unit


def _ceiling(recipe: Recipe, curves: Curves, noise: cap.Noise) -> tuple[Array | float, Array]:
    """Return the highest λ allowed, and marks where even the lowest is worse than no smoothing."""
    xp, selector = namespace(curves.lams), recipe.selector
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
    lam: Array, at_edge: Array, highest: Array | float, damaging: Array, lowest: float, exact: Array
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
    rss = sweep(backend, recipe, stack, _BELOW_GRID, lams, Request(precise=True))["rss"]
    index = cap.ceiling(cap.at(lams, rss, None), noise, stack.penalty.order).last
    lowered: Array = replace_rows(lam, rows, xp.take(lams[0, :], index, axis=0))
    return lowered


@elementwise
def _as_chosen(
    observed: Array,
    order: int,
    lam: Array,
    at_edge: Array,
    exact: Array,
    lowest: float,
    unit: Array | float,
) -> tuple[Array, Array]:
    """Return λ and the status. `exact` marks polynomials, and `unit` is that of the grid."""
    xp, trivial = namespace(lam), exact | (observed <= order + 1)
    status = as_float64(at_edge) * float(Status.GRID_EDGE)
    status = xp.where(trivial, float(Status.NOTHING_TO_CHOOSE), status)
    status = xp.where(observed >= order, status, float(Status.TOO_FEW_POINTS))
    lam = xp.where(observed >= order, xp.where(trivial, lowest, lam) * unit, xp.nan)
    return lam, xp.astype(status, xp.uint8)
