"""What a selector is, and how its score becomes a choice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...backends.protocol import Request, Statistics
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, beside, clamp, device_of, namespace, pick
from ...base.fusion import elementwise
from .guard import Loss

_NEWTON_STEPS = 4  # towards the minimum of a polynomial, from within one grid step of it


class Curves(NamedTuple):
    """What a selector sees, in each series' own units."""

    lams: Array  # (series or 1, grid)
    statistics: Statistics
    observed: Array  # (series, 1)
    order: int
    guard: bool
    noise: Floats | None  # from `Selector.learn`
    loss: Loss | None  # with the guard, if the statistics hold the entropies


@dataclass(frozen=True)
class Selector:
    score: Callable[[Curves], Array]  # (series, candidates)
    request: Callable[[bool], Request]  # the statistics that it needs, with or without the guard
    maximise: bool = False
    pairs: bool = False  # candidates lie between grid values
    centred: bool = False  # with the guard, take the centre of the squared score, not its peak
    window: int = 0  # the scores through which a polynomial refines the choice
    eligible: Callable[[Curves, Array], Array] | None = None  # the candidates that the guard allows
    capped: bool = True  # with the guard, λ stays under the ceiling of `cap`
    headroom: float = 1.0  # the factor by which the cap lets the noise exceed its own estimate
    is_sum_of_squares: bool = False
    learn: Callable[[Floats, Floats | None], Floats] | None = None  # from a sample


class Choice(NamedTuple):
    lam: Array  # in the grid's units
    at_edge: Array
    score: Array


def candidates(selector: Selector, grid: Floats) -> Floats:
    return np.sqrt(grid[:-1]) * np.sqrt(grid[1:]) if selector.pairs else grid.copy()


def safe_log(values: Array, floor: float = 1e-300) -> Array:
    return namespace(values).log(at_least(values, floor))


def choose(selector: Selector, curves: Curves, grid: Floats) -> Choice:
    """Take the best score; of equal ones, the smallest λ."""
    xp, sign = namespace(curves.lams), -1.0 if selector.maximise else 1.0
    score = selector.score(curves)
    # Both of a pair may lie past the range in which λ changes anything.
    below, above = (
        (curves.lams[:, :-1], curves.lams[:, 1:]) if selector.pairs else (0.0, curves.lams)
    )
    cost, ranked, shown = _costs(score, sign, below, above)
    if curves.guard and selector.eligible is not None:
        ranked = xp.where(selector.eligible(curves, score), ranked, xp.inf)
        shown = sign * ranked
    options = candidates(selector, grid)
    best = xp.argmin(ranked, axis=1)
    if selector.centred and curves.guard:
        best = _centre(score, np.log(grid), best)
    at_edge = is_at_edge(best, options.size - 1)
    lam = xp.take(beside(options, best), best, axis=0)
    if selector.window and options.size >= 3:
        shift = _refine(
            cost, beside(np.log(options), best), best, min(selector.window, options.size)
        )
        lam = xp.where(at_edge, lam, lam * xp.exp(shift))
    return Choice(lam, at_edge, shown)


@elementwise
def _costs(score: Array, sign: float, below: Any, above: Array) -> tuple[Array, Array, Array]:
    """Return the score as a cost, the same without idle candidates, and that as a score again."""
    xp = namespace(score)
    cost = xp.where(xp.isnan(score), xp.inf, sign * score)
    ranked = xp.where(above > below, cost, xp.inf)
    return cost, ranked, sign * ranked


@elementwise
def is_at_edge(index: Array, last: int) -> Array:
    return (index <= 0) | (index >= last)


def _centre(score: Array, nodes: Floats, peak: Array) -> Array:
    """Return the pair that holds the mean ln λ under the squared score.

    A peak at an end of the grid stays, since the rest of its hump is out of sight.
    """
    xp = namespace(score)
    middles = (nodes[1:] + nodes[:-1]) / 2
    mass, moment = _moments(score, beside(np.diff(nodes), score), beside(middles, score))
    total, moment = xp.sum(mass, axis=1, keepdims=True), xp.sum(moment, axis=1, keepdims=True)
    passed = _passed(moment, total, beside(np.append(nodes[1:-1], np.inf), score))
    return _unless_at_edge(peak, nodes.size - 2, xp.sum(passed, axis=1))


@elementwise
def _moments(score: Array, width: Array, middle: Array) -> tuple[Array, Array]:
    mass = score * score * width
    return mass, mass * middle


@elementwise
def _passed(moment: Array, total: Array, node: Array) -> Array:
    return as_float64(moment > total * node)


@elementwise
def _unless_at_edge(peak: Array, last: int, centre: Array) -> Array:
    xp = namespace(peak)
    return xp.where(is_at_edge(peak, last), peak, xp.astype(centre, peak.dtype))


def _refine(cost: Array, nodes: Array, best: Array, window: int) -> Array:
    """Return the step in ln λ from the best node to the minimum of a polynomial around it."""
    xp, last = namespace(cost), cost.shape[1] - 1

    def node(index: Array) -> Array:
        return xp.take(nodes, clamp(index, 0, last), axis=0)

    first = clamp(best - window // 2, 0, last + 1 - window)
    offsets = xp.stack([node(first + k) - node(best) for k in range(window)])
    differences = xp.stack([pick(cost, first + k) for k in range(window)])
    coefficients = []  # of Newton's form
    for reach in range(1, window + 1):
        coefficients.append(differences[0, :])
        if reach < window:
            spans = offsets[reach:, :] - offsets[:-reach, :]
            differences = (differences[1:, :] - differences[:-1, :]) / spans
    low, high = node(best - 1) - node(best), node(best + 1) - node(best)
    shift = zero = xp.zeros(best.shape, dtype=cost.dtype, device=device_of(cost))
    for _ in range(_NEWTON_STEPS):
        value, slope, bend = zero, zero, zero
        for k in reversed(range(window)):
            arm = shift - offsets[k, :]
            value, slope, bend = (
                value * arm + coefficients[k],
                slope * arm + value,
                bend * arm + 2 * slope,
            )
        convex = (bend > 0) & xp.isfinite(bend)
        step = xp.where(convex, slope, 0.0) / xp.where(convex, bend, 1.0)
        shift = xp.minimum(xp.maximum(shift - step, low), high)
    return shift
