"""Choose a baseline's λ: try each of a grid roughly, and take the one with the least `scoring`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends.protocol import Backend, Stack
from ...backends.stages.misfit import Gauge, Misfit, Upsampling, upsampling
from ...backends.stages.peaks import Peaks
from ...base.abscissa import Penalty, penalty_at
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, namespace, replace_rows
from ...base.fusion import elementwise
from ...base.status import Status
from .bands import broad_bands, is_nothing
from .recipe import GRID_STEP, BaselineRecipe
from .scoring import LEAST_REACH, gauge_for, may_win, moving, score
from .seasons import Seasoned

# A trial takes every second, fourth or eighth point from these λ on. Over trials on all points,
# that adds about 2% to the regret. Means of blocks add 12%, as arPLS goes by the noise.
_STRIDES = {1: 0.0, 2: 4.0**4, 4: 8.0**4, 8: 100.0**4}
_FEWEST_NODES = 100
_MOST_IN_FLOAT32 = 1e10  # the λ past which its rounding builds up along the baseline
_FOLLOWING = 0.04  # λ^¼ over the span, below which a baseline can follow a broad band
_EXACT = 1e-9  # of half the range: what is left of a straight line


class Choice(NamedTuple):
    """One float64 value per series."""

    lam: Array  # over the mean weight
    status: Array
    score: Array  # of that λ's trial, but for the move; inf where there was nothing to choose


class _Trials(NamedTuple):
    """Every so many points of a series."""

    stride: int
    kept: slice
    penalty: Penalty
    shrinking: float  # the factor on λ that keeps the baseline's shape
    way: Upsampling


def choose(backend: Backend, recipe: BaselineRecipe, stack: Stack, seasoned: Seasoned) -> Choice:
    xp, survey, ladder = namespace(stack.y), stack.survey, _ladder(stack.penalty)
    peaks, ceiling = seasoned
    lam, least = (xp.full_like(survey.unit, value) for value in (recipe.grid[0], math.inf))
    is_straight = _is_straight(backend, recipe, stack, peaks)
    may_thin, usual = ~is_straight, at_least(survey.observed, stack.penalty.length / 4)
    for trials in ladder[1:]:  # gaps may fall in step with a stride
        left = _thinned(backend, stack, trials).survey.observed
        may_thin = may_thin & (2 * trials.stride * left > usual)
    for marks, steps in ((may_thin, ladder), (~may_thin & ~is_straight, ladder[:1])):
        if (rows := backend.positions(marks & stack.solvable)).shape[0]:
            own = Seasoned(peaks.rows(rows), xp.take(ceiling, rows, axis=0))
            found = _scan(backend, recipe, stack.rows(rows), own, steps)
            found = _sparing_bands(backend, recipe, stack.rows(rows), own, steps, *found)
            lam, least = replace_rows(lam, rows, found[0]), replace_rows(least, rows, found[1])
    return Choice(lam, _status(lam, peaks.width, is_straight, float(recipe.grid[0])), least)


@elementwise
def _status(lam: Array, width: Array, is_straight: Array, lowest: float) -> Array:
    is_lowest = (lam <= lowest) | (lam < GRID_STEP * (LEAST_REACH * width) ** 4)
    status = as_float64(is_lowest) * float(Status.GRID_EDGE)
    return namespace(lam).where(is_straight, float(Status.NOTHING_TO_CHOOSE), status)


def score_of(backend: Backend, stack: Stack, peaks: Peaks, z: Array, lam: Array) -> Array:
    """Return the score, but for the move, of baselines at all points."""
    found = _misfit(backend, stack, gauge_for(stack, peaks), z, _ladder(stack.penalty)[0], None)
    return score(found, stack, peaks.width, lam)


def trial_score(
    backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks, lam: Array
) -> Array:
    """Return the same for a trial at one λ for each series."""
    gauge, trials = gauge_for(stack, peaks), _ladder(stack.penalty)[:2][-1]
    thinned = _thinned(backend, _for_float32(stack, gauge), trials)
    fit = backend.baseline(thinned, lam * trials.shrinking, recipe.scheme, False)
    found = _misfit(backend, stack, gauge, fit.baseline, trials, None)
    return score(found, stack, peaks.width, lam)


def _is_straight(backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks) -> Array:
    xp, marks = namespace(stack.y), peaks.noise < _EXACT
    if not (rows := backend.positions(marks & stack.solvable)).shape[0]:
        return marks
    part = stack.rows(rows)
    part = replace(part, y=as_float64(part.y))
    z = backend.solve(part, xp.full_like(part.survey.unit, recipe.grid[-1]), None)
    left = backend.survey(part.y - z, part.weights)
    # A range of nothing counts as 1 in a survey.
    is_exact = (left.scale < _EXACT * part.survey.scale) | (left.scale == 1) & (left.centre == 0)
    exact: Array = replace_rows(marks, rows, is_exact)
    return exact


@lru_cache(2)
def _ladder(penalty: Penalty) -> list[_Trials]:
    """Return the trials that a series is long enough for, starting with all of its points."""
    positions, n = penalty.positions, penalty.length
    ladder = [_Trials(1, slice(None), penalty, 1.0, upsampling(positions, slice(None)))]
    for stride in (each for each in _STRIDES if 1 < each <= n / _FEWEST_NODES):
        kept = slice((n - 1) % stride // 2, None, stride)
        coarse = penalty_at(positions[kept], penalty.order, 0.0)
        shrinking = float(coarse.span / np.ptp(positions[kept])) ** 4
        ladder.append(_Trials(stride, kept, coarse, shrinking, upsampling(positions, kept)))
    return ladder


def _for_float32(stack: Stack, gauge: Gauge) -> Stack:
    """Count from the lowest point, in the gauge's units. Then float32 has digits for any peak."""
    lowest = stack.survey.centre - stack.survey.scale
    return replace(stack, survey=stack.survey._replace(centre=lowest, scale=1 / gauge.gain))


def _thinned(backend: Backend, stack: Stack, trials: _Trials) -> Stack:
    """The units stay those of the whole series."""
    if trials.stride == 1:
        return stack
    xp, weights = namespace(stack.y), stack.weights
    y = xp.asarray(stack.y[:, trials.kept], copy=True)
    weights = None if weights is None else xp.asarray(weights[:, trials.kept], copy=True)
    survey = stack.survey._replace(observed=backend.survey(y, weights).observed)
    return Stack(y, weights, trials.penalty, survey)


def _misfit(
    backend: Backend, stack: Stack, gauge: Gauge, z: Array, trials: _Trials, before: Array | None
) -> Misfit:
    xp = namespace(z)
    before = xp.zeros_like(stack.y, dtype=xp.float32) if before is None else before
    return backend.misfit(stack, gauge, z, trials.way, before)


def _sparing_bands(
    backend: Backend,
    recipe: BaselineRecipe,
    stack: Stack,
    own: Seasoned,
    ladder: list[_Trials],
    lam: Array,
    scores: Array,
) -> tuple[Array, Array]:
    """Take the straight line instead of a λ that follows `broad_bands` and leaves nothing."""
    xp, straight = namespace(lam), float(recipe.grid[-1])

    def residual(rows: Array, lams: Array, trials: _Trials) -> Array:
        part = stack.rows(rows)
        gauge, shrunk = gauge_for(part, own.peaks.rows(rows)), lams * trials.shrinking
        part = _for_float32(part, gauge)
        fit = backend.baseline(_thinned(backend, part, trials), shrunk, recipe.scheme, True)
        return _misfit(backend, part, gauge, fit.baseline, trials, None).residual

    may_follow = (lam < (_FOLLOWING * stack.penalty.span) ** 4) & xp.isinf(own.ceiling)
    if not (rows := backend.positions(may_follow)).shape[0]:
        return lam, scores
    marks, heights = broad_bands(
        residual(rows, xp.take(0 * lam + straight, rows, axis=0), ladder[-1])
    )
    if not (among := backend.positions(marks)).shape[0]:
        return lam, scores
    rows, heights = xp.take(rows, among, axis=0), xp.take(heights, among, axis=0)
    left = residual(rows, xp.take(lam, rows, axis=0), ladder[0])
    marks = replace_rows(may_follow & False, rows, is_nothing(left, heights))
    return xp.where(marks, straight, lam), xp.where(marks, math.inf, scores)


class _Running(NamedTuple):
    """The state of a scan, for each series that is still in it."""

    rows: Array
    width: Array
    ceiling: Array
    least: Array  # the score of `lam`
    lam: Array
    bare: Array  # that without the move
    waiting: Array  # the last trial's, whose move on the lower side is not yet known
    move: Array  # that on its upper side
    residual: Array


def _scan(
    backend: Backend, recipe: BaselineRecipe, stack: Stack, own: Seasoned, ladder: list[_Trials]
) -> tuple[Array, Array]:
    """Go down the grid, and return `Choice.lam` and `Choice.score`."""
    xp, gauge, grid = namespace(stack.y), gauge_for(stack, own.peaks), recipe.grid.tolist()
    stack, none = _for_float32(stack, gauge), xp.full_like(own.ceiling, math.inf)
    lams, scores = xp.full_like(none, grid[-1]), none
    rows, blank = backend.positions(stack.solvable), xp.zeros_like(stack.y, dtype=xp.float32)
    state = _Running(rows, own.peaks.width, own.ceiling, none, lams, none, none, none, blank)
    thinned = stack
    for turn, lam in enumerate(reversed(grid)):
        trials = [each for each in ladder if lam >= _STRIDES[each.stride]][-1]
        if thinned.penalty is not trials.penalty:
            thinned = _thinned(backend, stack, trials)
        shrunk, count = lam * trials.shrinking, stack.survey.observed
        precise = shrunk > _MOST_IN_FLOAT32
        fit = backend.baseline(thinned, xp.full_like(count, shrunk), recipe.scheme, precise)
        found = _misfit(backend, stack, gauge, fit.baseline, trials, state.residual)
        move, waiting = found.move / count, score(found, stack, state.width, lam)
        if turn:
            state = _judged(state, move if turn == 1 else (move + state.move) / 2, grid[-turn])
        state = state._replace(waiting=waiting, move=move, residual=found.residual)
        staying = backend.positions(may_win(stack.penalty, state.width, lam, state.least))
        if staying.shape[0] < state.rows.shape[0]:
            lams = replace_rows(lams, state.rows, state.lam)
            scores = replace_rows(scores, state.rows, state.bare)
            if not staying.shape[0]:
                return lams, scores
            thinned = stack = stack.rows(staying)
            gauge = Gauge(*(xp.take(values, staying, axis=0) for values in gauge))
            state = _Running(*(xp.take(values, staying, axis=0) for values in state))
    state = _judged(state, state.move, grid[0])
    return replace_rows(lams, state.rows, state.lam), replace_rows(scores, state.rows, state.bare)


def _judged(state: _Running, move: Array, lam: float) -> _Running:
    """Let the waiting trial, whose λ this is, compete."""
    whole = namespace(move).where(state.ceiling < lam, math.inf, state.waiting + moving(move))
    least, lams, bare = _better(whole, state.waiting, lam, state.least, state.lam, state.bare)
    return state._replace(least=least, lam=lams, bare=bare)


@elementwise
def _better(
    whole: Array, waiting: Array, lam: float, least: Array, lams: Array, bare: Array
) -> tuple[Array, Array, Array]:
    xp, wins = namespace(whole), whole < least
    return xp.where(wins, whole, least), xp.where(wins, lam, lams), xp.where(wins, waiting, bare)
