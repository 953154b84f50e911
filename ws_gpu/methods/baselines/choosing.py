"""Choose a baseline's λ.

No truth tells a baseline from a broad peak. So the rule asks that the baseline be stiff beside the
series' own peaks, that many points lie on it and few far below, that it depend little on λ, and
that it reach both ends, since a peak has two flanks. It minimises

    _BENDING · width / λ^¼ + mean ln(1 + (r / 5)²)
    + Σ weight · ln(1 + mean / floor), over the other three sums of `backends.misfit`.

r is the residual over the `resolution`. Every term is a mean or a ratio of widths, and every scale
is that of typical peaks. So the length, the tallest peak and the noise have little say.
The rule is our own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.misfit import Gauge, Upsampling, upsampling
from ...backends.peaks import Peaks
from ...backends.protocol import Backend, Stack
from ...base.abscissa import Penalty, penalty_at
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, namespace, replace_rows
from ...base.fusion import elementwise
from ...base.status import Status
from ..selection import Chosen
from .checking import step_for
from .recipe import BaselineRecipe

# From a search for the least regret on seeds 1 to 4 of benchmarks/baselines.py.
_BENDING, _CROWDING, _HEIGHT = 1.3, 0.2, 0.02
_BELOW, _MOVE, _ENDS = (0.6, 0.07), (1.0, 0.4), (10.0, 100.0)  # each weight and floor
_LEAST_MOVE = 0.05  # noise moves a bent baseline this much, so a straight one earns nothing more
_LEAST_REACH = 0.12  # λ^¼ over the width
# A trial takes every second, fourth or eighth point from these λ on. Over trials on all points,
# that adds about 2% to the regret. Means of blocks add 12%, as arPLS goes by the noise.
_STRIDES = {2: 4.0**4, 4: 8.0**4, 8: 100.0**4}
_FEWEST_NODES = 100
_MOST_IN_FLOAT32 = 1e10  # the λ past which its rounding builds up along the baseline
_EXACT = 1e-9  # of half the range: what is left of a straight line


class _Trials(NamedTuple):
    """Every so many points of some series."""

    stride: int
    kept: slice
    penalty: Penalty
    shrinking: float  # the factor on λ that keeps the baseline's shape
    way: Upsampling


def resolution(peaks: Peaks) -> Array:
    """Return the size of an error that begins to matter, in each series' own units."""
    return _in_quadrature(peaks.noise, _CROWDING * peaks.crowding, _HEIGHT * peaks.height)


@elementwise
def _in_quadrature(a: Array, b: Array, c: Array) -> Array:
    return namespace(a).sqrt(a * a + b * b + c * c)


def choose(backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks) -> Chosen:
    """The status comes as float64."""
    xp, survey, n = namespace(stack.y), stack.survey, stack.penalty.length
    lam, edge = xp.full_like(survey.unit, recipe.grid[0]), xp.zeros_like(survey.unit)
    ladder = [_trials(stack.penalty, k) for k in (1, *_STRIDES) if k == 1 or n >= k * _FEWEST_NODES]
    is_straight = _is_straight(backend, recipe, stack, peaks)
    may_thin = ~is_straight
    for trials in ladder[1:]:  # gaps may fall in step with a stride
        left = _thinned(backend, stack, trials).survey.observed
        may_thin = may_thin & (2 * trials.stride * left > at_least(survey.observed, n / 4))
    for marks, steps in ((may_thin, ladder), (~may_thin & ~is_straight, ladder[:1])):
        if (rows := backend.positions(marks)).shape[0]:
            own = Peaks(*(xp.take(values, rows, axis=0) for values in peaks))
            best = _scan(backend, recipe, stack.rows(rows), own, steps)
            is_lowest = (best <= recipe.grid[0]) | (
                best < 10**0.5 * (_LEAST_REACH * own.width) ** 4
            )
            lam, edge = (
                replace_rows(lam, rows, best),
                replace_rows(edge, rows, as_float64(is_lowest)),
            )
    status = xp.where(is_straight, float(Status.NOTHING_TO_CHOOSE), edge * float(Status.GRID_EDGE))
    return Chosen(lam * survey.unit, status)


def best_of(backend: Backend, one: Stack, peaks: Peaks, fits: Floats, lams: Floats) -> int:
    """Return the index of the best of one series' baselines, for ascending λ, on the host."""
    gauge = Gauge(1 / (one.survey.scale * resolution(peaks)), step_for(peaks.width))
    residual: Array = np.zeros(one.y.shape, np.float32)
    way, sums = _trials(one.penalty, 1).way, np.empty((4, lams.size))
    for index, z in enumerate(fits):
        *found, residual = backend.misfit(one, gauge, z[None, :], way, residual)
        sums[:, index] = np.concatenate(found)
    loss, below, moved, ends = sums
    moves = np.pad(moved[1:], 1, "edge") / one.survey.observed
    scores = _score(loss, below, ends, one.survey.observed, peaks.width, lams)
    return int(np.argmin(scores + _moving((moves[:-1] + moves[1:]) / 2)))


def _is_straight(backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks) -> Array:
    xp, marks = namespace(stack.y), peaks.noise < _EXACT
    if not (rows := backend.positions(marks & stack.solvable)).shape[0]:
        return marks
    part = stack.rows(rows)
    part = replace(part, y=as_float64(part.y))
    z = backend.solve(part, xp.full_like(part.survey.unit, recipe.grid[-1]), None)
    left = backend.survey(part.y - z, part.weights)
    # A range of nothing counts as 1 in a survey.
    is_exact = (left.scale < _EXACT * part.survey.scale) | ((left.scale == 1) & (left.centre == 0))
    exact: Array = replace_rows(marks, rows, is_exact)
    return exact


def _trials(penalty: Penalty, stride: int) -> _Trials:
    positions, kept = penalty.positions, slice((penalty.length - 1) % stride // 2, None, stride)
    if penalty.length < 2:
        return _Trials(1, kept, penalty, 1.0, Upsampling(np.zeros(1, np.intp), np.zeros(1)))
    nodes = positions[kept]
    coarse = penalty if stride == 1 else penalty_at(nodes, penalty.order, 0.0)
    shrinking = (coarse.span / (nodes[-1] - nodes[0])) ** 4
    return _Trials(stride, kept, coarse, float(shrinking), upsampling(positions, kept))


def _thinned(backend: Backend, stack: Stack, trials: _Trials) -> Stack:
    """The units stay those of the whole series."""
    if trials.stride == 1:
        return stack
    xp = namespace(stack.y)
    y = xp.asarray(stack.y[:, trials.kept], copy=True)
    weights = (
        None if stack.weights is None else xp.asarray(stack.weights[:, trials.kept], copy=True)
    )
    survey = stack.survey._replace(observed=backend.survey(y, weights).observed)
    return Stack(y, weights, trials.penalty, survey)


def _scan(
    backend: Backend, recipe: BaselineRecipe, stack: Stack, peaks: Peaks, ladder: list[_Trials]
) -> Array:
    """Go down the grid. A series leaves once its bending alone costs more than its best λ."""
    xp, survey, width = namespace(stack.y), stack.survey, peaks.width
    # From the lowest point and in these units, float32 has digits for any peak.
    size = survey.scale * resolution(peaks)
    stack = replace(stack, survey=survey._replace(centre=survey.centre - survey.scale, scale=size))
    rows, residual = backend.positions(stack.solvable), xp.zeros_like(stack.y, dtype=xp.float32)
    best = xp.full_like(width, recipe.grid[-1])
    chosen: Array = best
    least = waiting = xp.full_like(width, math.inf)
    last_lam, last_move, thinned = math.inf, None, None
    for lam in recipe.grid[::-1].tolist():
        trials = [each for each in ladder if lam >= _STRIDES.get(each.stride, 0.0)][-1]
        if thinned is None or thinned.penalty is not trials.penalty:
            thinned = _thinned(backend, stack, trials)
        own, count = lam * trials.shrinking, stack.survey.observed
        fit = backend.baseline(
            thinned, xp.full_like(width, own), recipe.scheme, own > _MOST_IN_FLOAT32
        )
        gauge = Gauge(1 / stack.survey.scale, step_for(width))
        found = backend.misfit(stack, gauge, fit.baseline, trials.way, residual)
        residual, move = found.residual, found.move / count
        if last_lam < math.inf:  # its score lacked the move on this side
            moves = move if last_move is None else (move + last_move) / 2
            least, best = _better(waiting, moves, last_lam, least, best)
            last_move = move
        waiting = _score(found.loss, found.below, found.ends, count, width, lam)
        goes_on = _may_win(width, lam, least)
        last_lam = lam
        if (staying := backend.positions(goes_on)).shape[0] < rows.shape[0]:
            chosen = replace_rows(chosen, rows, best)
            if not staying.shape[0]:
                return chosen
            stack, thinned = stack.rows(staying), None
            state = rows, residual, width, best, least, waiting, move
            rows, residual, width, best, least, waiting, last_move = (
                xp.take(values, staying, axis=0) for values in state
            )
    assert last_move is not None
    every: Array = replace_rows(chosen, rows, _better(waiting, last_move, last_lam, least, best)[1])
    return every


def _term(mean: Array, weight: float, floor: float) -> Array:
    term: Array = weight * namespace(mean).log1p(mean / floor)
    return term


def _moving(move: Array) -> Array:
    return _term(at_least(move, _LEAST_MOVE), *_MOVE)


@elementwise
def _score(
    loss: Array, below: Array, ends: Array, count: Array, width: Array, lam: Array | float
) -> Array:
    """Return the score but for the move."""
    fit = loss / count + _term(below / count, *_BELOW) + _term(ends / count, *_ENDS)
    return fit + _BENDING * width / lam**0.25


@elementwise
def _may_win(width: Array, lam: float, least: Array) -> Array:
    reach = lam**0.25 / width
    marks: Array = (_BENDING / reach < least) & (reach >= _LEAST_REACH)
    return marks


@elementwise
def _better(
    score: Array, move: Array, lam: float, least: Array, best: Array
) -> tuple[Array, Array]:
    xp, score = namespace(score), score + _moving(move)
    return xp.where(score < least, score, least), xp.where(score < least, lam, best)
