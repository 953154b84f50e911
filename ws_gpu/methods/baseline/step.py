"""Fit the baselines of a batch, and say how that went."""

from __future__ import annotations

from typing import NamedTuple

from ...backends.protocol import Backend, Stack
from ...backends.stages.baseline import FAILED, Iterated, numbers_per_point
from ...backends.stages.peaks import Peaks
from ...base.array_types import Array
from ...base.arrays import namespace, replace_rows
from ...base.fusion import elementwise
from ...base.status import Status
from ..recipe import Recipe
from ..selection import Chosen
from ..smoothing import Smoothed
from ..stacking import blank_failures, given_lam, relative, stack_of
from ..step import LIKE_Y, NUMBER, STATUS, Batch, Step
from . import filtering
from .bands import is_too_wide, may_be_climbed
from .checking import cuts_a_corner, has_peaks, is_astray, sags
from .choosing import Choice, choose, score_of, trial_score
from .dropouts import without_dropouts
from .ends import with_steep_ends
from .glows import MOST_GLOWS
from .loudness import with_loud_noise_weighed
from .recipe import GRID_STEP, BaselineRecipe
from .scoring import resolution
from .seasons import beside_seasons

# Of the resolution. arPLS's weights may flicker for a hundred rounds on a settled baseline.
_STILL = 0.05
# Past some λ, arPLS lets go of a bent background all at once. A fit has done so if it scores this
# much worse than its own rough trial, or than a trial at a shared λ over `_SLACKER`.
_WORSE_THAN_TRIED, _WORSE_THAN_SLACKER, _SLACKER = 0.5, 0.7, 30.0
_STRICTER = 0.2  # that test goes more by the noise, which in a bright series is far below its peaks
_SUPPLE = 0.7  # λ^¼ over the width, below which a baseline can climb into every peak
_RETRIES = 2


def fitting(recipe: Recipe) -> Step[Smoothed]:
    assert isinstance(recipe, BaselineRecipe)
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    # A series with weights of its own keeps a row for each glow.
    kept, copies = numbers_per_point(recipe.order), 9 + (6 + MOST_GLOWS) * recipe.is_collaborative
    return Step(recipe, _fit, Smoothed, fields, temporaries=copies, kept_per_point=kept)


def voting(recipe: Recipe) -> Step[Chosen]:
    """Find each series' own λ, and no baseline."""
    fields, kept = {"lam": NUMBER, "status": STATUS}, numbers_per_point(recipe.order)
    return Step(recipe, _vote, Chosen, fields, temporaries=9, kept_per_point=kept)


def _stack_of(recipe: BaselineRecipe, batch: Batch) -> Stack:
    return stack_of(recipe, batch._replace(y=-batch.y) if recipe.side == "upper" else batch)


def _screened(backend: Backend, stack: Stack) -> Stack:
    return with_loud_noise_weighed(backend, without_dropouts(backend, stack))


def _vote(recipe: Recipe, batch: Batch) -> Chosen:
    assert isinstance(recipe, BaselineRecipe)
    stack = _screened(batch.backend, _stack_of(recipe, batch))
    seasoned = beside_seasons(stack, batch.backend.peaks(stack), recipe.side)
    lam, status, _ = choose(batch.backend, recipe, stack, seasoned)
    lam, never = lam * stack.survey.unit, namespace(lam).zeros_like(stack.solvable)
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
    is_chosen, screened = batch.lam is None or recipe.was_chosen, _screened(backend, given)
    stack, peaks = screened if is_chosen or recipe.robust else given, backend.peaks(screened)
    if is_chosen:
        seasoned = beside_seasons(screened, peaks, recipe.side)
        peaks = seasoned.peaks
    if batch.lam is None and learnt.shared_lam is None:
        choice = choose(backend, recipe, stack, seasoned)
        own, fit = _confirmed(backend, recipe, stack, peaks, choice)
        lam, status = own * stack.survey.unit, choice.status
    else:
        shared = learnt.shared_lam or 0.0, float(learnt.shared_status)
        lam, status = (xp.full_like(stack.survey.unit, value) for value in shared)
        lam = lam if batch.lam is None else given_lam(batch)
        own = relative(recipe, stack, lam)
        fit = backend.baseline(stack, own, recipe.scheme, True)
    z, unsettled = fit.baseline, fit.outcome == FAILED
    if is_chosen:
        unsettled = unsettled & (fit.motion > _STILL * resolution(peaks))
    astray = xp.zeros_like(unsettled)
    if batch.lam is None and learnt.shared_lam is None:
        astray = is_too_wide(
            backend, stack, z, xp.isinf(choice.score) & (status == 0) & stack.solvable
        )
    if batch.lam is None and learnt.shared_lam is not None and stack.penalty.length > 2:
        strict = peaks._replace(height=peaks.height * _STRICTER)
        slacker = trial_score(backend, recipe, stack, strict, own / _SLACKER)
        astray = score_of(backend, stack, strict, z, own) > slacker + _WORSE_THAN_SLACKER
    if is_chosen:
        z = with_steep_ends(backend, recipe.scheme, stack, peaks, z)
        is_supple = own < (_SUPPLE * peaks.width) ** 4
        is_climbed = may_be_climbed(backend, recipe.scheme, stack, peaks, own, z)
        # Seasons are to be followed.
        astray = astray | (is_climbed | sags(stack, peaks, z)) & xp.isinf(seasoned.ceiling)
        astray = astray | (is_supple & has_peaks(peaks.height, peaks.noise))
        astray = astray | cuts_a_corner(stack, peaks, z)
    astray = astray | is_astray(backend, screened, peaks, z)
    if stack is not screened:  # a dropout below the rest drags the baseline down
        low, lower = (each.survey.centre - each.survey.scale for each in (screened, given))
        astray = astray | (low - lower > peaks.height * screened.survey.scale)
    return _Fitted(stack, z, lam, status, unsettled, astray)


def _confirmed(
    backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks, choice: Choice
) -> tuple[Array, Iterated]:
    """Fit at the chosen λ, and lower it where the fit does not bear its trial out."""
    xp, lam = namespace(stack.y), choice.lam
    fit = backend.baseline(stack, lam, recipe.scheme, True)
    for _ in range(_RETRIES if stack.penalty.length > 2 else 0):
        is_worse = (
            score_of(backend, stack, peaks, fit.baseline, lam) > choice.score + _WORSE_THAN_TRIED
        )
        if not (rows := backend.positions(is_worse & (lam > 1))).shape[0]:
            break
        lower = xp.take(lam, rows, axis=0) / GRID_STEP
        again = backend.baseline(stack.rows(rows), lower, recipe.scheme, True)
        fit = Iterated(*(replace_rows(old, rows, new) for old, new in zip(fit, again, strict=True)))
        lam = replace_rows(lam, rows, lower)
    return lam, fit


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
