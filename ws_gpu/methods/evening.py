"""Choose λ in closed form for series with unequal weights, gaps or a slowly drifting step in x.

Let m be the even weight that acts as the series' own do, and z a light smooth with its own. Then

    y* = z + √(w / m) (y - z)

has about even noise, and z fills its gaps. λ is chosen for y* with equal weights on an even axis,
and multiplied by m. That takes one solve, where a sweep over stacked systems takes one for each λ.

y* is only a model of the series. Those for which it is a poor one, by the limits below, get that
sweep. Either way the smooth is solved exactly, with the series' own weights and x.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.protocol import Backend, Stack
from ..backends.stages.evening import WINDOW
from ..base.abscissa import Abscissa, Penalty
from ..base.array_types import Array, Floats
from ..base.arrays import at_least, namespace, replace_rows
from ..base.fusion import elementwise
from ..base.status import Status
from . import derivatives, polynomials, shortcuts, shot_noise
from .oversampling import thinned
from .recipe import Recipe
from .selection import Chosen, select, select_coarsely

# The regrets beside these limits are those of benchmarks/uneven.py on seeds 1 and 2.
_LEAST_OBSERVED = 1 / 3  # of the points; otherwise y* is mostly filling
# The mean weight over m. With 15, bands of noise that are weighted 0.01 raise the regret on smooth
# signals from 1.14 to 1.23. With 3, a third of the spectra under sky lines are swept for nothing.
_MOST_SPREAD = 5.0
_MOST_DRIFT = 8.0  # the factor by which x changes the effect of λ; 16 adds 0.04 to the regret
_MOST_JUMP = 0.02  # from one step of x to the next, since y* turns a jump on a slope into a kink
_LEAST_LAM = 0.1  # over m; below it z has taken off signal that the answer keeps
# Where z cuts into a peak, the observed points stand out from the filling as noise would. Only the
# cap tells the two apart, and it needs this many runs of four observed points.
_FEWEST_STENCILS = 32.0
# Above this order a smooth swings too far in a gap to fill it: at order 4, two missing bands would
# raise the error on smooth signals by half.
_MOST_FILLING_ORDER, _LEAST_OBSERVED_ABOVE = 2, 0.7


def choose_lam(backend: Backend, recipe: Recipe, stack: Stack, spectra: Floats | None) -> Chosen:
    """Choose each series' λ. See `select` for `spectra`."""
    chosen = _for_values(backend, recipe, stack, spectra)
    if derivatives.applies_to(recipe):
        return Chosen(*derivatives.for_derivative(backend, recipe, stack, *chosen))
    return chosen


def _for_values(backend: Backend, recipe: Recipe, stack: Stack, spectra: Floats | None) -> Chosen:
    chosen = _by_best_route(backend, recipe, stack, spectra)
    # Cross-validation is for noise that is known to be independent, and stays as published.
    if not (recipe.guard and recipe.selector.capped) or recipe.lams is not None:
        return chosen
    suspects = backend.positions(_hardly_smooths(chosen.lam, stack.survey.unit, 2.0**recipe.order))
    if not suspects.shape[0]:
        return chosen
    is_plain = spectra is None and not derivatives.applies_to(recipe)  # those allow for it
    again = partial(_by_best_route, backend, recipe, spectra=None)
    found = shot_noise.raised(backend, stack, suspects, again) if is_plain else None
    if found is not None and found[0].shape[0]:
        xp, (rows, lam) = namespace(stack.y), found
        old = Chosen(*(xp.take(each, rows, axis=0) for each in chosen))
        status = xp.where(lam > old.lam, xp.zeros_like(old.status), old.status)
        chosen = _with(chosen, rows, Chosen(xp.maximum(lam, old.lam), status))
    for rows, stride, thin, proven in thinned(backend, stack, suspects):
        if not proven:
            xp = namespace(rows)
            doubts = xp.full_like(xp.take(chosen.status, rows, axis=0), int(Status.DOUBTFUL))
            chosen = chosen._replace(status=replace_rows(chosen.status, rows, doubts))
            continue
        # What a selector has learnt is not the noise of the thinned series.
        method = recipe.method if spectra is None else Recipe.method
        coarse = replace(recipe, abscissa=Abscissa(thin.penalty), method=method)
        lam, status = _by_best_route(backend, coarse, thin, None)
        chosen = _with(chosen, rows, Chosen(lam * float(stride) ** (2 * recipe.order), status))
    return chosen


@elementwise
def _hardly_smooths(lam: Array, unit: Array, limit: float) -> Array:
    return lam < unit * limit


def _by_best_route(
    backend: Backend, recipe: Recipe, stack: Stack, spectra: Floats | None
) -> Chosen:
    penalty, survey = stack.penalty, stack.survey
    if not shortcuts.apply_to(recipe):
        return Chosen(*select(backend, recipe, stack, spectra, whole=False)[:2])
    if not has_closed_form(recipe):
        return _swept(backend, recipe, stack)
    uniform = survey.uniform if penalty.steps is None else 0.0
    unequal = _is_unequal(survey.observed, uniform, penalty.order)
    rows = backend.positions(unequal)
    if rows.shape[0] == stack.y.shape[0]:
        return _evened(backend, recipe, stack)
    if not rows.shape[0]:
        return select_coarsely(backend, recipe, stack, closed=True).chosen
    # Only the plain rows go on, as the others would look like polynomials to the closed form.
    xp, plain = namespace(stack.y), backend.positions(~unequal)
    chosen = Chosen(xp.zeros_like(survey.unit), xp.astype(unequal, xp.uint8))
    chosen = _with(chosen, plain, select_coarsely(backend, recipe, stack.rows(plain), True).chosen)
    return _with(chosen, rows, _evened(backend, recipe, stack.rows(rows)))


def has_closed_form(recipe: Recipe) -> bool:
    """Tell whether ordinary series need no sweep over stacked systems, whatever their weights."""
    penalty = recipe.abscissa.penalty
    if not shortcuts.apply_to(recipe) or recipe.solver != "auto":
        return False
    if penalty.length <= max(2 * penalty.order + 1, WINDOW):
        return False
    if penalty.steps is None:
        return True
    steps = np.log(penalty.steps[: penalty.length - 1, 0])
    drift, jump = 2 * penalty.order * np.ptp(steps), np.abs(np.diff(steps)).max()
    return bool(drift <= math.log(_MOST_DRIFT) and jump <= _MOST_JUMP)


@elementwise
def _is_unequal(observed: Array, uniform: Array | float, order: int) -> Array:
    return (observed >= order) & (uniform < 1)


def _swept(backend: Backend, recipe: Recipe, stack: Stack) -> Chosen:
    return select_coarsely(backend, recipe, stack, closed=False).chosen


def _with(chosen: Chosen, rows: Array, part: Chosen) -> Chosen:
    return Chosen(*(replace_rows(old, rows, new) for old, new in zip(chosen, part, strict=True)))


def _redone(
    backend: Backend, chosen: Chosen, marks: Array, redo: Callable[[Array], Chosen]
) -> Chosen:
    """Replace the marked choices by those that `redo` makes for their rows."""
    rows = backend.positions(marks)
    return _with(chosen, rows, redo(rows)) if rows.shape[0] else chosen


def _evened(backend: Backend, recipe: Recipe, stack: Stack) -> Chosen:
    xp, survey, (order, n) = namespace(stack.y), stack.survey, (recipe.order, stack.y.shape[1])
    weight, density, holes = backend.levels(stack)
    grid_step = math.log(recipe.grid[1] / recipe.grid[0])
    level, pilot, unfit = _settings(weight, density, holes, survey.observed / n, order, grid_step)
    if backend.positions(unfit).shape[0] == stack.y.shape[0]:
        return _swept(backend, recipe, stack)

    z = backend.solve(stack, pilot, None)
    evened, ones = backend.even(stack, z, level), xp.ones_like(level)
    even_axis = Abscissa(Penalty(order, n, n - 1.0))
    on_model = partial(select_coarsely, backend, replace(recipe, abscissa=even_axis), closed=True)
    as_uniform = survey._replace(unit=ones, uniform=ones)
    model = Stack(evened.y, None, even_axis.penalty, as_uniform, filling=z)
    chosen, noise, stencils = on_model(model)

    def smooth(rows: Array) -> tuple[Stack, Array]:
        part = stack.rows(rows)
        return part, backend.solve(part, xp.take(chosen.lam * level, rows, axis=0), None)

    # Across a long gap the light smooth swings, and passes for a peak. The chosen one does not.
    def refilled(rows: Array) -> Chosen:
        return on_model(replace(model.rows(rows), filling=smooth(rows)[1])).chosen

    chosen = _redone(backend, chosen, (holes > 0) & ~unfit, refilled)

    # A line is too faint in y* if its points weigh little, as a tall one's do among counts, or
    # much, as a deep one's do: z then follows it, and leaves nothing to magnify.
    biased = _is_unguarded(chosen.lam, stencils, min(_FEWEST_STENCILS, n / 2))
    if (rows := backend.positions((evened.odd > 0) & ~(unfit | biased))).shape[0]:
        left = backend.even(*smooth(rows), xp.take(level, rows, axis=0))
        known = (noise.per_power[:, 0], noise.spread[:, 0], survey.observed)
        own = (xp.take(values, rows, axis=0) for values in known)
        biased = replace_rows(biased, rows, _is_biased(left.odd_rss, left.odd, *own))
    # A polynomial in x is none in y*. The margin allows for the rounding of z.
    unfit = unfit | polynomials.fits_exactly(stack, evened.rss / 4)
    chosen = chosen._replace(lam=chosen.lam * level * survey.unit)

    def swept(rows: Array) -> Chosen:
        modelled = (xp.take(values, rows, axis=0) for values in (*chosen, unfit))
        return Chosen(*_no_stiffer(*_swept(backend, recipe, stack.rows(rows)), *modelled))

    return _redone(backend, chosen, unfit | biased, swept)


@elementwise
def _no_stiffer(
    lam: Array, status: Array, modelled: Array, modelled_status: Array, unfit: Array
) -> tuple[Array, Array]:
    """Take the sweep's choice, unless the model's was only in doubt for being too stiff."""
    xp, wins = namespace(lam), unfit | (lam < modelled)
    return xp.where(wins, lam, modelled), xp.where(wins, status, modelled_status)


@elementwise
def _settings(
    weight: Array, density: Array, holes: Array, share: Array, order: int, step: float
) -> tuple[Array, Array, Array]:
    """Return m, the light smooth's λ, and marks where y* would be a poor model.

    m is a whole number of the grid's steps from the mean weight, so that λ stays on the grid.
    """
    xp = namespace(weight)
    fits = (weight * _MOST_SPREAD >= 1) & (share >= _LEAST_OBSERVED)
    fits = fits & (
        ((holes == 0) & (share >= _LEAST_OBSERVED_ABOVE)) | (order <= _MOST_FILLING_ORDER)
    )
    level = xp.exp(step * xp.floor(xp.log(xp.where(fits, weight * density, 1.0)) / step + 0.5))
    # The smooth is light by the steps from one observed point to the next.
    return level, xp.where(fits, level * density ** (-2.0 * order), 1.0), ~fits


@elementwise
def _is_unguarded(lam: Array, stencils: Array, fewest: float) -> Array:
    """Mark where z may have taken off signal, which the cap on y* cannot then protect."""
    return (lam < _LEAST_LAM) | (stencils < fewest)


@elementwise
def _is_biased(
    rss: Array, points: Array, per_power: Array, spread: Array, observed: Array
) -> Array:
    """Mark where the true smooth leaves more at the odd points than their noise explains."""
    share = points / at_least(observed, 1.0)
    doubt = 3 * spread * namespace(rss).sqrt(2 * share)  # three standard deviations
    return rss * per_power - share > doubt
