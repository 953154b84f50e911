"""Fit the baselines of a batch, and say how that went."""

from __future__ import annotations

from typing import NamedTuple

from ...backends.protocol import Stack
from ...backends.reweighting import FAILED, numbers_per_point
from ...base.array_types import Array
from ...base.arrays import namespace
from ...base.fusion import elementwise
from ...base.status import Status
from ..recipe import Recipe
from ..selection import Chosen
from ..smoothing import Smoothed
from ..stacking import blank_failures, given_lam, relative, stack_of
from ..step import LIKE_Y, NUMBER, STATUS, Batch, Step
from . import filtering
from .checking import is_astray
from .choosing import choose, resolution
from .dropouts import without_dropouts
from .recipe import BaselineRecipe

# Of the resolution. arPLS's weights may flicker for a hundred rounds on a settled baseline.
_STILL = 0.05
_GLOWS = 12  # about the most that a map has; a series with weights of its own keeps a row for each


def fitting(recipe: Recipe) -> Step[Smoothed]:
    assert isinstance(recipe, BaselineRecipe)
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    kept, copies = numbers_per_point(recipe.order), 9 + (6 + _GLOWS) * recipe.is_collaborative
    return Step(recipe, _fit, Smoothed, fields, temporaries=copies, kept_per_point=kept)


def voting(recipe: Recipe) -> Step[Chosen]:
    """Find each series' own λ, and no baseline."""
    fields, kept = {"lam": NUMBER, "status": STATUS}, numbers_per_point(recipe.order)
    return Step(recipe, _vote, Chosen, fields, temporaries=9, kept_per_point=kept)


def _stack_of(recipe: BaselineRecipe, batch: Batch) -> Stack:
    return stack_of(recipe, batch._replace(y=-batch.y) if recipe.side == "upper" else batch)


def _vote(recipe: Recipe, batch: Batch) -> Chosen:
    assert isinstance(recipe, BaselineRecipe)
    stack = without_dropouts(batch.backend, _stack_of(recipe, batch))
    lam, status = choose(batch.backend, recipe, stack, batch.backend.peaks(stack))
    never = namespace(lam).zeros_like(stack.solvable)
    return Chosen(*_as_reported(stack.survey.observed, recipe.order, lam, status, never, never))


def _fit(recipe: Recipe, batch: Batch) -> Smoothed:
    assert isinstance(recipe, BaselineRecipe)
    xp, stack = namespace(batch.y), _stack_of(recipe, batch)
    fit = _together if recipe.is_collaborative else _alone
    stack, z, lam, status, unsettled, astray = fit(recipe, batch, stack)
    z = recipe.abscissa.expand(blank_failures(stack, -z if recipe.side == "upper" else z))
    if recipe.write == "ratio":  # beside a zero of the baseline, the ratio means nothing
        z, astray = batch.y / z, astray | ((xp.min(z, axis=1) <= 0) & (xp.max(z, axis=1) >= 0))
    elif recipe.write == "corrected":
        z = batch.y - z
    lam, status = _as_reported(stack.survey.observed, recipe.order, lam, status, unsettled, astray)
    return Smoothed(xp.astype(z, batch.y.dtype, copy=False), lam, status)


class _Fitted(NamedTuple):
    stack: Stack  # with whatever was left out of the fit missing
    z: Array
    lam: Array
    status: Array  # that of the choice, in float64
    unsettled: Array
    astray: Array


def _together(recipe: BaselineRecipe, batch: Batch, stack: Stack) -> _Fitted:
    xp, found, unit = namespace(stack.y), batch.learnt.filter, stack.survey.unit
    assert found is not None
    z, astray = filtering.apply(batch.backend, found, stack)
    status = xp.full_like(unit, float(found.status))
    return _Fitted(stack, z, found.lam * unit, status, xp.zeros_like(astray), astray)


def _alone(recipe: BaselineRecipe, batch: Batch, given: Stack) -> _Fitted:
    """With the user's own λ, the baseline and its convergence are those of pybaselines."""
    xp, backend, learnt = namespace(given.y), batch.backend, batch.learnt
    is_chosen, screened = batch.lam is None or recipe.was_chosen, without_dropouts(backend, given)
    stack, peaks = screened if is_chosen or recipe.robust else given, backend.peaks(screened)
    if batch.lam is not None:
        lam, status = given_lam(batch), xp.zeros_like(stack.survey.unit)
    elif learnt.shared_lam is not None:
        shared = learnt.shared_lam, float(learnt.shared_status)
        lam, status = (xp.full_like(stack.survey.unit, value) for value in shared)
    else:
        lam, status = choose(backend, recipe, stack, peaks)
    z, outcome, motion = backend.baseline(stack, relative(recipe, stack, lam), recipe.scheme, True)
    unsettled = outcome == FAILED
    if is_chosen:
        unsettled = unsettled & (motion > _STILL * resolution(peaks))
    astray = is_astray(backend, screened, peaks, z)
    if stack is not screened:  # a dropout below the rest drags the baseline down
        low, lower = (each.survey.centre - each.survey.scale for each in (screened, given))
        astray = astray | (low - lower > peaks.height * screened.survey.scale)
    return _Fitted(stack, z, lam, status, unsettled, astray)


@elementwise
def _as_reported(
    count: Array, order: int, lam: Array, status: Array, unsettled: Array, astray: Array
) -> tuple[Array, Array]:
    xp = namespace(count)
    status = xp.where(
        astray & (status != float(Status.NOTHING_TO_CHOOSE)), float(Status.DOUBTFUL), status
    )
    status = xp.where(unsettled, float(Status.NOT_CONVERGED), status)
    status = xp.where(count >= order, status, float(Status.TOO_FEW_POINTS))
    return xp.where(count >= order, lam, xp.nan), xp.astype(status, xp.uint8)
