"""Choose λ for one batch: sweep the grid, let the selector score it, and apply the cap.

    λ = min(the selector's choice, the cap's ceiling)

`selectors` has the equations of both.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.protocol import Backend, Request, Stack, Statistics
from ..backends.stages.deciding import Noise
from ..backends.stages.fourier import fourier_plan
from ..backends.stages.jitter import Jitter
from ..base.array_types import Array, Floats
from ..base.arrays import as_float64, beside, clamp, namespace, replace_rows
from ..base.fusion import elementwise
from ..base.status import Status
from . import polynomials, shortcuts
from .recipe import Recipe
from .routes import SWEPT, sweep
from .selectors import cap, guard
from .selectors.base import Curves, candidates, choose, is_at_edge
from .stacking import within_solver
from .weight_unit import in_bulk_units

_BELOW_GRID = np.logspace(-10, -2, 17)  # for series that the default grid's first λ would damage


class Chosen(NamedTuple):
    lam: Array
    status: Array


class Selection(NamedTuple):
    lam: Array
    status: Array
    score: Array
    statistics: Statistics
    unit: Array  # the weight that the statistics and the default grid are relative to


class _Verdict(NamedTuple):
    """What the selector and the cap make of a sweep, one value per series."""

    lam: Array  # the selector's, in the grid's units
    at_edge: Array
    last: Array | None  # from `cap.ceiling`; None without the guard


def select(
    backend: Backend, recipe: Recipe, stack: Stack, spectra: Floats | None, whole: bool
) -> Selection:
    """Choose each series' λ from a sweep with its own weights and x.

    `spectra` is what the selector learnt of the noise, if it learns. `whole` asks for both
    entropies over the whole grid, with no early stop and no shortcut.
    """
    if recipe.guard and stack.weights is not None:
        stack = in_bulk_units(backend, stack)
    request = recipe.selector.request(recipe.guard)
    if whole:
        request = replace(request, entropy=True, max_loss=math.inf)
    lams = beside(recipe.grid, stack.y)[None, :]
    if recipe.lams is not None:
        lams = within_solver(recipe, clamp(lams / stack.survey.unit[:, None], *SWEPT))
    found = sweep(backend, recipe, stack, recipe.grid, lams, request)
    noise = _noise_of(recipe, stack, backend.jitter(stack)) if recipe.guard else None
    verdict, score = _judged(recipe, lams, found, stack.survey.observed, spectra, noise)
    chosen = _settled(backend, recipe, stack, verdict, found["rss"][:, 0], noise)
    return Selection(*chosen, score, found, stack.survey.unit)


class Coarse(NamedTuple):
    chosen: Chosen
    noise: Noise
    stencils: Array  # the runs of four observed points that the noise was measured on


def select_coarsely(backend: Backend, recipe: Recipe, stack: Stack, closed: bool) -> Coarse:
    """Choose from the coarse sweep of `shortcuts`. `closed` says that every series is uniform."""
    if not closed and stack.weights is not None:
        stack = in_bulk_units(backend, stack)
    thinned, request = shortcuts.thinning_of(recipe), recipe.selector.request(True)
    grid, (order, n) = recipe.grid[thinned.columns], (recipe.order, stack.penalty.length)
    if closed:
        found = backend.sweep_fourier(stack, fourier_plan(n, order, grid), request)
    else:
        found = sweep(backend, recipe, stack, grid, beside(grid, stack.y)[None, :], request)
    jitter, observed = backend.jitter(stack), stack.survey.observed
    noise = _noise_of(recipe, stack, jitter)
    rule = shortcuts.kernel_rule(recipe)
    if rule is not None and (decided := backend.decide(rule, found, observed, noise)):
        options = beside(candidates(recipe.selector, recipe.grid), observed)
        lam = namespace(observed).take(options, decided.best, axis=0)
        verdict = _Verdict(lam, is_at_edge(decided.best, options.shape[0] - 1), decided.last)
    else:
        lams, whole = beside(recipe.grid, stack.y)[None, :], shortcuts.spread(found, thinned)
        verdict = _judged(recipe, lams, whole, observed, None, noise)[0]
    chosen = _settled(backend, recipe, stack, verdict, found["rss"][:, 0], noise)
    return Coarse(chosen, noise, jitter.near_stencils)


def _noise_of(recipe: Recipe, stack: Stack, jitter: Jitter) -> Noise:
    return cap.noise_of(jitter, stack.survey.observed, stack.penalty, recipe.selector.headroom)


def _judged(
    recipe: Recipe,
    lams: Array,
    found: Statistics,
    observed: Array,
    spectra: Floats | None,
    noise: Noise | None,
) -> tuple[_Verdict, Array]:
    """Return the verdict and the selector's score."""
    selector, request = recipe.selector, recipe.selector.request(recipe.guard)
    loss = guard.loss_of(found["residual_entropy"]) if recipe.guard and request.entropy else None
    curves = Curves(lams, found, observed[:, None], recipe.order, recipe.guard, spectra, loss)
    choice, last = choose(selector, curves, recipe.grid), None
    if noise is not None:
        # What lies past an early stop is not computed.
        trusted = loss.in_running if loss and request.max_loss < math.inf else None
        candidate = cap.between if selector.pairs else cap.at
        last = cap.ceiling(candidate(lams, found["rss"], trusted), noise, recipe.order)
    return _Verdict(choice.lam, choice.at_edge, last), choice.score


def _settled(
    backend: Backend,
    recipe: Recipe,
    stack: Stack,
    verdict: _Verdict,
    least_rss: Array,
    noise: Noise | None,
) -> Chosen:
    """Apply the cap, and see to polynomials and to series that need a λ below the grid."""
    xp, survey, (lam, at_edge, last) = namespace(least_rss), stack.survey, verdict
    rare = exact = polynomials.fits_exactly(stack, least_rss)
    if last is not None:
        options = candidates(recipe.selector, recipe.grid)
        highest: Array | float = math.inf
        if recipe.selector.capped:
            highest = xp.take(beside(np.append(options[0], options), last), last + 1, axis=0)
        lowest = float(options[0])
        lam, at_edge, too_stiff, rare = _lowered(lam, at_edge, highest, last, lowest, exact)
    if backend.positions(rare).shape[0]:  # one wait for a device settles both rare cases
        exact = polynomials.confirm(backend, stack, exact, least_rss)
        if noise is not None and recipe.lams is None:
            lam = _below_grid(backend, recipe, stack, noise, lam, too_stiff)
    unit, lowest = survey.unit if recipe.lams is None else 1.0, float(recipe.grid[0])
    return Chosen(*_as_chosen(survey.observed, recipe.order, lam, at_edge, exact, lowest, unit))


@elementwise
def _lowered(
    lam: Array, at_edge: Array, highest: Array | float, last: Array, lowest: float, exact: Array
) -> tuple[Array, Array, Array, Array]:
    """Return λ, and marks for: at an end of the grid; should lie below it; that, or `exact`."""
    capped = namespace(lam).where(lam > highest, highest, lam)
    at_bottom = capped <= lowest
    too_stiff = at_bottom & (last < 0)
    return capped, at_bottom | (at_edge & (lam <= highest)), too_stiff, too_stiff | exact


def _below_grid(
    backend: Backend, recipe: Recipe, stack: Stack, noise: Noise, lam: Array, marks: Array
) -> Array:
    """Give the marked series the highest λ below the default grid that the cap allows."""
    xp, rows = namespace(lam), backend.positions(marks)
    if not rows.shape[0]:
        return lam
    stack, lams = stack.rows(rows), beside(_BELOW_GRID, lam)[None, :]
    noise = Noise(*(xp.take(values, rows, axis=0) for values in noise))
    rss = sweep(backend, recipe, stack, _BELOW_GRID, lams, Request(precise=True))["rss"]
    last = cap.ceiling(cap.at(lams, rss, None), noise, stack.penalty.order)
    allowed = xp.take(lams[0, :], xp.where(last < 0, 0, last), axis=0)
    lowered: Array = replace_rows(lam, rows, allowed)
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
