"""Fit baselines, and choose their λ. `backends.reweighting` has the methods.

No truth tells a baseline from a broad peak, so the rule asks for four things: that many points lie
on the baseline, few lie far below it, it bends little, and it depends little on λ. It minimises

    mean ln(1 + r²/4) + _BELOW · ln(mean r₋² + 0.5) + _BENDING · edof + _MOVING · ln(move + 0.4).

r is the residual in units of the noise, and r₋ its negative part. The first logarithm lets a tall
peak count for little more than a low one. `move` is the mean change of r between neighbouring λ.
The rule is our own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.jitter import GAIN, KEPT
from ..backends.protocol import Backend, Stack
from ..backends.reweighting import FAILED, METHODS, Scheme, numbers_per_point
from ..base.abscissa import observed
from ..base.array_types import Array, Floats
from ..base.arrays import as_float64, at_least, beside, namespace
from ..base.fusion import elementwise
from ..base.options import one_of, option
from ..base.status import Status
from .recipe import Recipe
from .selection import Chosen
from .smoothing import Smoothed
from .stacking import blank_failures, given_lam, relative, stack_of
from .step import LIKE_Y, NUMBER, STATUS, Batch, Step

SIDES, WRITTEN = ("lower", "upper"), ("corrected", "baseline")
# From a search for the least regret on seeds 1 and 2 of benchmarks/baselines.py.
_BELOW, _BENDING, _MOVING = 0.39, 0.027, 0.42
_UNSETTLED = 0.05  # added where the iteration fails, so that a neighbour wins a near tie
_LEAST_NOISE = 2e-3  # of half the range; with none, the baseline would climb into every peak
_MOST_FREEDOM = 90.0  # at the grid's first λ; more would cost more than any fit gains


@dataclass(frozen=True, eq=False)
class BaselineRecipe(Recipe):
    method: str = option("arpls", one_of(METHODS))
    side: str = option("lower", one_of(SIDES))
    write: str = option("baseline", one_of(WRITTEN))

    @property
    def scheme(self) -> Scheme:
        return Scheme(METHODS.index(self.method))

    @cached_property
    def grid(self) -> Floats:
        """Go in half decades to a straight line."""
        penalty = self.abscissa.penalty
        span = max(penalty.span, 4.0)
        first = 4 * math.log10(
            _freedom(span, 1.0) / min(_MOST_FREEDOM, 3 * math.sqrt(penalty.length))
        )
        last = 4 * math.log10(span / math.pi) + 1
        return 10 ** (np.arange(max(0, math.floor(2 * first)), math.ceil(2 * last) + 1) / 2)


def _freedom(span: float, lam: float) -> float:
    """Return about the degrees of freedom of a smooth of order 2, beyond those of a line."""
    return float(span / (math.sqrt(8) * lam**0.25))


def fitting(recipe: Recipe) -> Step[Smoothed]:
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    kept = numbers_per_point(recipe.order)
    return Step(recipe, _fit, Smoothed, fields, temporaries=9, kept_per_point=kept)


def _fit(recipe: Recipe, batch: Batch) -> Smoothed:
    assert isinstance(recipe, BaselineRecipe)
    xp, backend, is_upper = namespace(batch.y), batch.backend, recipe.side == "upper"
    stack = stack_of(recipe, batch._replace(y=-batch.y) if is_upper else batch)
    survey, learnt = stack.survey, batch.learnt
    if batch.lam is not None:
        lam, status = given_lam(batch), xp.zeros_like(survey.unit)
    elif learnt.shared_lam is not None:
        shared = learnt.shared_lam, float(learnt.shared_status)
        lam, status = (xp.full_like(survey.unit, value) for value in shared)
    else:
        lam, status = _choose(backend, recipe, stack)
    z, outcome = backend.baseline(stack, relative(recipe, stack, lam), recipe.scheme)
    z = recipe.abscissa.expand(blank_failures(stack, -z if is_upper else z))
    z = batch.y - z if recipe.write == "corrected" else z
    lam, status = _as_reported(survey.observed, recipe.order, lam, status, outcome)
    return Smoothed(xp.astype(z, batch.y.dtype, copy=False), lam, status)


@elementwise
def _as_reported(
    count: Array, order: int, lam: Array, status: Array, outcome: Array
) -> tuple[Array, Array]:
    xp = namespace(count)
    status = xp.where(outcome == FAILED, float(Status.NOT_CONVERGED), status)
    status = xp.where(count >= order, status, float(Status.TOO_FEW_POINTS))
    return xp.where(count >= order, lam, xp.nan), xp.astype(status, xp.uint8)


def _choose(backend: Backend, recipe: BaselineRecipe, stack: Stack) -> Chosen:
    """The status comes as float64."""
    xp, survey, penalty = namespace(stack.y), stack.survey, stack.penalty
    y, weights = observed(stack.y, stack.weights)
    stack, count = replace(stack, y=as_float64(stack.y)), at_least(survey.observed, 1.0)
    jitter = backend.jitter(stack)
    # Both lags count, as correlated noise looks small at the first.
    power = xp.sqrt(jitter.near * xp.maximum(jitter.near, jitter.far)) / (GAIN * KEPT)
    noise = at_least(xp.sqrt(power), _LEAST_NOISE) * survey.scale
    gain = xp.sqrt(weights / survey.unit[:, None]) / noise[:, None]

    scores, moves, before = [], [], None
    for lam in recipe.grid.tolist():
        z, outcome = backend.baseline(stack, xp.full_like(count, lam), recipe.scheme)
        residual, *terms = _misfit(y, z, gain)
        loss, below = (xp.sum(term, axis=1) / count for term in terms)
        scores.append(_score(loss, below, outcome, _freedom(penalty.span, lam)))
        if before is not None:
            moves.append(xp.sum(xp.abs(residual - before), axis=1) / count)
        before = residual
    move = xp.stack([moves[0], *moves, moves[-1]], axis=1)
    score = xp.stack(scores, axis=1) + _MOVING * xp.log((move[:, :-1] + move[:, 1:]) / 2 + 0.4)
    is_straight = xp.max(xp.abs(residual), axis=1) * _LEAST_NOISE < 1e-12
    best = xp.argmin(score, axis=1)
    status = as_float64(best == 0) * float(Status.GRID_EDGE)
    status = xp.where(is_straight, float(Status.NOTHING_TO_CHOOSE), status)
    return Chosen(xp.take(beside(recipe.grid, y), best, axis=0) * survey.unit, status)


@elementwise
def _misfit(y: Array, z: Array, gain: Array) -> tuple[Array, Array, Array]:
    xp = namespace(y)
    residual = xp.where(gain > 0, (y - z) * gain, 0.0)
    square = residual * residual
    return residual, xp.log1p(square / 4), xp.where(residual < 0, square, 0.0)


@elementwise
def _score(loss: Array, below: Array, outcome: Array, edof: float) -> Array:
    fit = loss + _BELOW * namespace(loss).log(below + 0.5)
    return fit + _BENDING * edof + _UNSETTLED * as_float64(outcome == FAILED)
