"""The banded solver in any array namespace: `recurrence`, stepped over the points in Python.

Values and weights are (series, 1, n), and results (series, grid, n).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import beside, namespace
from . import recurrence


@dataclass(frozen=True)
class Factors:
    """The factorisation of (series, grid) systems; see `recurrence`."""

    penalty: Penalty
    lams: Array
    local: Array | None  # the factor on λ for each difference
    points: list[dict[int, Array]]
    lower: dict[tuple[int, int], Array]
    mass: dict[int, Array]

    def lam_at(self, point: int) -> Array:
        return self.lams if self.local is None else self.lams * self.local[:, :, point]

    def __iter__(self) -> Iterator[tuple[dict[int, Array], list[float]]]:
        return ((factor, _step(self.penalty, i)) for i, factor in enumerate(self.points))


def _step(penalty: Penalty, point: int) -> Any:
    return [1.0] * penalty.order if penalty.steps is None else penalty.steps[point].tolist()


def on_differences(profile: Array, order: int) -> Array:
    """Move a `Stack.profile` from the points to the differences that start at them."""
    n = profile.shape[-1]
    middles = (np.minimum(np.arange(n) + half, n - 1) for half in (order // 2, (order + 1) // 2))
    left, right = (namespace(profile).take(profile, beside(at, profile), axis=-1) for at in middles)
    return (left + right) * 0.5


def factorise(
    weights: Array, lams: Array, penalty: Penalty, profile: Array | None = None
) -> Factors:
    local = None if profile is None else on_differences(profile, penalty.order)
    factors = Factors(penalty, lams, local, [{} for _ in range(penalty.length)], {}, {})
    lower, mass, d = factors.lower, factors.mass, penalty.order
    recurrence.clear(d, lower, mass, {}, namespace(lams).zeros_like(lams))
    for i in reversed(range(penalty.length)):
        step, lam = _step(penalty, i), factors.lam_at(i)
        recurrence.factorise(d, lower, mass, step, weights[:, :, i], lam, factors.points[i])
    return factors


def substitute(factors: Factors, y: Array) -> tuple[Array, Array]:
    xp, penalty = namespace(y), factors.penalty
    d = penalty.order
    state = dict.fromkeys(range(d), xp.zeros_like(factors.lams))
    aims = []
    for i in reversed(range(penalty.length)):
        aims.append(state[d - 1])
        recurrence.carry(d, factors.points[i], _step(penalty, i), y[:, :, i], state)
    recurrence.start(d, factors.lower, state)
    z, u = [], []
    for factor, step in factors:
        z.append(state[0])
        u.append(recurrence.advance(d, factor, step, aims.pop(), state))
    return xp.stack(z, axis=-1), xp.stack(u, axis=-1)


def variance(factors: Factors) -> Array:
    """Return the diagonal of the inverse."""
    return namespace(factors.lams).stack([spread[0, 0] for spread in _spreads(factors)], axis=-1)


def freedom(factors: Factors) -> Array:
    """Return the degrees of freedom that the difference from each point takes."""
    xp, d = namespace(factors.lams), factors.penalty.order
    zero = xp.zeros_like(factors.lams)
    taken = [
        recurrence.freedom(d, factor, step, factors.lam_at(i), {}, spread, zero)
        for i, ((factor, step), spread) in enumerate(zip(factors, _spreads(factors), strict=True))
    ]
    return xp.stack(taken, axis=-1)


def _spreads(factors: Factors) -> Iterator[dict[tuple[int, int], Array]]:
    """Yield the covariance of the state at each point."""
    xp, d = namespace(factors.lams), factors.penalty.order
    zero = xp.zeros_like(factors.lams)
    spread: dict[tuple[int, int], Array] = {}
    recurrence.start_spread(d, factors.lower, factors.mass, {}, spread, zero)
    for factor, step in factors:
        yield spread
        recurrence.advance_spread(d, factor, step, {}, spread, zero)


def log_det(factors: Factors) -> Array:
    xp, d = namespace(factors.lams), factors.penalty.order
    inverses = xp.stack([factor[d] for factor in factors.points], axis=-1)
    pivots = -xp.sum(xp.log(inverses * factors.lams[:, :, None]), axis=-1)
    return pivots + sum(xp.log(mass) for mass in factors.mass.values())
