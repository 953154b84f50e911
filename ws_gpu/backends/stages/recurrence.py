"""One point's worth of the banded solver, for arrays and for SIMD registers alike.

The unknown at point i is the state s = (z, D₁z, …, D_{d-1}z)[i]. It moves on by

    s[k] += step[k] · s[k + 1],    where s[d] is u = (Dz)[i].

Going backward, the cost of the points seen so far is kept as Σₖ mass[k] · (L s - target)[k]²,
with L unit lower triangular, by square-root-free Givens rotations. Going forward, each u follows
from the state. That is a banded QR factorisation in the basis of differences. In that basis
nothing cancels as λ grows, so accuracy does not depend on λ, and Dz comes out directly.

`lower` is L, and `factor` holds what one point contributes to the factorisation:

    [0, d - 1)   the last row of L
    d - 1        the gain from that row's misfit to u
    d            1 / pivot, the variance of u given the state
    d + 1, d + 2 the shares of the old target and of the new value
    then         three coefficients for each of the d - 1 rotations

Containers are indexed and assigned only, so that dicts and numba's registers both serve.
`cuda/recurrence.cuh` is this file in C++.
"""

from __future__ import annotations

from typing import Any, TypeAlias

Value: TypeAlias = Any
Slots: TypeAlias = Any

TINY = 1e-300  # turns 0 / 0 into 0 where nothing has been observed yet


def fma(a: Value, b: Value, c: Value) -> Value:
    """Return a·b + c. Kernels fuse exactly these, so that all their variants round alike."""
    return a * b + c


def clear(d: int, lower: Slots, mass: Slots, target: Slots, zero: Value) -> None:
    for k in range(d):
        mass[k] = zero
        target[k] = zero
        for j in range(k):
            lower[k, j] = zero


def factorise(
    d: int, lower: Slots, mass: Slots, step: Slots, weight: Value, lam: Value, factor: Slots
) -> None:
    """Step back one point: eliminate u, restore the triangle, and add the point's weight."""
    last = d - 1
    pull = step[last] * mass[last]
    inverse = 1.0 / fma(pull, step[last], lam)
    for j in range(last):
        factor[j] = lower[last, j]
    factor[last] = pull * inverse
    factor[d] = inverse
    mass[last] = mass[last] * (lam * inverse)

    for k in range(last - 1, -1, -1):
        corner = fma(step[k], lower[k + 1, k], 1.0)
        below, above = mass[k + 1] * corner, mass[k] * step[k]
        total = fma(below, corner, above * step[k])
        inverse = 1.0 / (total + TINY)
        below, above = below * inverse, above * inverse
        mass[k] = mass[k] * (mass[k + 1] * inverse)
        mass[k + 1] = total
        for j in range(k + 2, d):
            lower[j, k + 1] = fma(step[k], lower[j, k], lower[j, k + 1])
        lower[k + 1, k] = fma(below, lower[k + 1, k], above)
        for j in range(k):
            upper_row, lower_row = lower[k, j], lower[k + 1, j]
            lower[k, j] = fma(corner, upper_row, -step[k] * lower_row)
            lower[k + 1, j] = fma(below, lower_row, above * upper_row)
        factor[d + 3 + 3 * k] = corner
        factor[d + 4 + 3 * k] = below
        factor[d + 5 + 3 * k] = above

    total = mass[0] + weight
    inverse = 1.0 / (total + TINY)
    factor[d + 1] = mass[0] * inverse
    factor[d + 2] = weight * inverse
    mass[0] = total


def carry(d: int, factor: Slots, step: Slots, value: Value, target: Slots) -> None:
    """Apply one point's rotations to the right-hand side, and add its value."""
    for k in range(d - 2, -1, -1):
        upper_row, lower_row = target[k], target[k + 1]
        target[k] = fma(factor[d + 3 + 3 * k], upper_row, -step[k] * lower_row)
        target[k + 1] = fma(factor[d + 5 + 3 * k], upper_row, factor[d + 4 + 3 * k] * lower_row)
    target[0] = fma(factor[d + 1], target[0], factor[d + 2] * value)


def start(d: int, lower: Slots, state: Slots) -> None:
    """Turn the first point's target into its state, in place."""
    for k in range(d):
        for j in range(k):
            state[k] = fma(-lower[k, j], state[j], state[k])


def advance(d: int, factor: Slots, step: Slots, aim: Value, state: Slots) -> Value:
    """Move the state on one point and return u. `aim` is the last target before `carry`."""
    last = d - 1
    misfit = aim - state[last]
    for k in range(last):
        state[k] = fma(step[k], state[k + 1], state[k])
        misfit = fma(-factor[k], state[k], misfit)
    u = factor[last] * misfit
    state[last] = fma(step[last], u, state[last])
    return u


def start_spread(
    d: int, lower: Slots, mass: Slots, column: Slots, spread: Slots, zero: Value
) -> None:
    """Set `spread` to the first state's covariance, (Lᵀ diag(mass) L)⁻¹."""
    for k in range(d):
        for j in range(d):
            spread[k, j] = zero
    for source in range(d):
        for k in range(d):
            column[k] = zero
        column[source] = zero + 1.0
        start(d, lower, column)
        for k in range(d):
            for j in range(d):
                spread[k, j] = spread[k, j] + column[k] * column[j] / mass[source]


def freedom(
    d: int, factor: Slots, step: Slots, lam: Value, column: Slots, spread: Slots, zero: Value
) -> Value:
    """Return 1 - λ var(u), the degrees of freedom that u takes. Call it before `advance_spread`."""
    last, variance = d - 1, zero
    for k in range(d):  # what `advance` takes of each part of the state
        column[k] = factor[k] if k < last else zero + 1.0
    for k in range(1, d):
        column[k] = fma(factor[k - 1], step[k - 1], column[k])
    for k in range(d):
        row = column[k] * spread[k, k] * 0.5
        for j in range(k):
            row = fma(column[j], spread[k, j], row)
        variance = fma(column[k], row, variance)
    return factor[last] * (step[last] - 2.0 * lam * factor[last] * variance)


def advance_spread(
    d: int, factor: Slots, step: Slots, column: Slots, spread: Slots, zero: Value
) -> None:
    """Move the covariance on one point: `advance` its columns, then its rows, and add u's."""
    for j in range(d):
        for k in range(d):
            column[k] = spread[k, j]
        advance(d, factor, step, zero, column)
        for k in range(d):
            spread[k, j] = column[k]
    for j in range(d):
        for k in range(d):
            column[k] = spread[j, k]
        advance(d, factor, step, zero, column)
        for k in range(d):
            spread[j, k] = column[k]
    spread[d - 1, d - 1] = fma(step[d - 1] * step[d - 1], factor[d], spread[d - 1, d - 1])
