"""A baseline is a smooth that gives little weight to the points above it.

Each round solves (W V + λDᵀD) z = W V y, and then sets V from the residuals r = √w (y - z):

    AsLS     v = p where r > 0, else 1 - p               Eilers and Boelens (2005)
    airPLS   v = exp(t r / Σ⁻ r) where r < 0, else 0     Zhang, Chen and Liang (2010)
    arPLS    v = 1 / (1 + exp(2 (r - 2s + m) / s))       Baek, Park, Ahn and Choo (2015)

t counts the rounds. Σ⁻ sums the negative residuals, m is their mean and s their standard deviation.
airPLS stops once Σ⁻ r is small beside Σ √w |y|, and the others once V stops changing. The constants
and the rules for stopping are pybaselines'.

This file is the definition, in any array namespace. The tuned back ends repeat it in kernels.
"""

from __future__ import annotations

from typing import NamedTuple

from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import as_float64, namespace
from . import banded
from .pointwise import exponential, if_less, larger, root, smaller
from .recurrence import TINY, Value

METHODS = ("arpls", "asls", "airpls")
ARPLS, ASLS, AIRPLS = range(len(METHODS))
GOING, CONVERGED, FAILED = 0.0, 1.0, 2.0


class Scheme(NamedTuple):
    method: int
    rounds: int = 51
    tolerance: float = 1e-3
    asymmetry: float = 0.01  # AsLS's p
    exact: float = 1e-13  # of the series' range: residuals that are only rounding


def numbers_per_point(order: int) -> int:
    """Return the float64 that a kernel keeps for each point of a series."""
    return order + 5


class Iterated(NamedTuple):
    baseline: Array  # (series, n), in y's dtype
    outcome: Array  # CONVERGED or FAILED
    motion: Array  # the most that the last round moved the baseline, in the series' own units


class Residuals(NamedTuple):
    """Sums over the observed points of a series."""

    below: Value  # how many r are negative
    total: Value  # Σ⁻ r
    squares: Value  # Σ⁻ r²
    largest: Value  # max |r|


def slope_and_shift(scheme: Scheme, sums: Residuals, turn: Value) -> tuple[Value, Value]:
    """Return a and b, such that the exponent of a weight is a r + b. `turn` counts from 1."""
    if scheme.method == AIRPLS:
        slope = smaller(turn, scheme.rounds - 1.0) / (sums.total - TINY)
        return slope, slope * 0.0
    mean = sums.total / larger(sums.below, 1.0)
    spread = root(larger((sums.squares - mean * sums.total) / larger(sums.below - 1.0, 1.0), TINY))
    return 2.0 / spread, 2.0 * mean / spread - 4.0


def share(scheme: Scheme, residual: Value, slope: Value, shift: Value) -> Value:
    """Return v."""
    if scheme.method == ASLS:
        return if_less(-residual, 0.0, scheme.asymmetry, 1.0 - scheme.asymmetry)
    power = exponential(slope * residual + shift)
    return if_less(residual, 0.0, power, 0.0) if scheme.method == AIRPLS else 1.0 / (1.0 + power)


def outcome(scheme: Scheme, sums: Residuals, turn: Value, change: Value, size: Value) -> Value:
    """Return GOING, CONVERGED or FAILED. `change` is ‖ΔV‖ / ‖V‖, and `size` is Σ √w |y|."""
    progress = -sums.total / size if scheme.method == AIRPLS else change
    state = if_less(
        progress, scheme.tolerance, CONVERGED, if_less(turn, scheme.rounds, GOING, FAILED)
    )
    if scheme.method != ASLS:  # these two need points below the baseline
        state = if_less(sums.below, 2.0, FAILED, state)
    return if_less(sums.largest, scheme.exact, CONVERGED, state)


def iterate(
    scheme: Scheme, y: Array, weights: Array, zero: Array, lams: Array, penalty: Penalty
) -> tuple[Array, Array, Array]:
    """Return the fields of `Iterated`. The shapes are those of `banded`.

    `zero` is where 0 lies among the values, once they are in their series' own units.
    """
    xp, gain, present = namespace(y), root(weights), as_float64(weights > 0)

    def total(values: Array) -> Array:
        return xp.sum(values, axis=-1, keepdims=True)

    size, shares, z = total(gain * xp.abs(y - zero)), present, xp.zeros_like(y)
    state = turn = motion = xp.zeros_like(size)
    while xp.any(going := state == GOING):
        solved = banded.substitute(banded.factorise(weights * shares, lams, penalty), y)[0]
        motion = xp.where(going, xp.max(xp.abs(solved - z), axis=-1, keepdims=True), motion)
        z, turn = xp.where(going, solved, z), turn + 1.0
        residual = gain * (y - z)
        low, largest = smaller(residual, 0.0), xp.max(xp.abs(residual), axis=-1, keepdims=True)
        sums = Residuals(total(as_float64(low < 0)), total(low), total(low * low), largest)
        new = present * share(scheme, residual, *slope_and_shift(scheme, sums, turn))
        change = root(total((new - shares) ** 2) / total(shares**2))
        state = xp.where(going, outcome(scheme, sums, turn, change, size), state)
        shares = xp.where(state == GOING, new, shares)
    return z, state, motion
