"""The banded solver in any array namespace: `recurrence`, stepped over the points in Python.

Values and weights are (series, 1, n), and results (series, grid, n).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..base.abscissa import Penalty
from ..base.array_types import Array
from ..base.arrays import namespace
from . import recurrence


@dataclass(frozen=True)
class Factors:
    """The factorisation of (series, grid) systems; see `recurrence`."""

    penalty: Penalty
    lams: Array
    points: list[dict[int, Array]]
    lower: dict[tuple[int, int], Array]
    mass: dict[int, Array]

    def __iter__(self) -> Iterator[tuple[dict[int, Array], list[float]]]:
        return ((factor, _step(self.penalty, i)) for i, factor in enumerate(self.points))


def _step(penalty: Penalty, point: int) -> Any:
    return [1.0] * penalty.order if penalty.steps is None else penalty.steps[point].tolist()


def factorise(weights: Array, lams: Array, penalty: Penalty) -> Factors:
    factors = Factors(penalty, lams, [{} for _ in range(penalty.length)], {}, {})
    lower, mass, d = factors.lower, factors.mass, penalty.order
    recurrence.clear(d, lower, mass, {}, namespace(lams).zeros_like(lams))
    for i in reversed(range(penalty.length)):
        step = _step(penalty, i)
        recurrence.factorise(d, lower, mass, step, weights[:, :, i], lams, factors.points[i])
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
    xp, d = namespace(factors.lams), factors.penalty.order
    zero = xp.zeros_like(factors.lams)
    spread: dict[tuple[int, int], Array] = {}
    recurrence.start_spread(d, factors.lower, factors.mass, {}, spread, zero)
    diagonal = []
    for factor, step in factors:
        diagonal.append(spread[0, 0])
        recurrence.advance_spread(d, factor, step, {}, spread, zero)
    return xp.stack(diagonal, axis=-1)


def log_det(factors: Factors) -> Array:
    xp, d = namespace(factors.lams), factors.penalty.order
    inverses = xp.stack([factor[d] for factor in factors.points], axis=-1)
    pivots = -xp.sum(xp.log(inverses * factors.lams[:, :, None]), axis=-1)
    return pivots + sum(xp.log(mass) for mass in factors.mass.values())
