"""Sum up what a smooth removed, so that `methods.doubting` can tell whether it is noise.

This file holds the definition in any array namespace; the tuned back ends repeat it in kernels.
"""

from __future__ import annotations

from typing import NamedTuple

from ...base.array_types import Array
from ...base.arrays import as_float64, namespace

GAIN = 2.0**20  # keeps the fourth power of a residual within float32, from rounding to the range


class Residuals(NamedTuple):
    """One float64 value per series, over the runs (a, b, c) of three observed neighbours.

    Those are values of GAIN · √w (y - z), in the series' own units.
    """

    runs: Array
    power: Array  # Σ b²
    products: Array  # Σ ab
    squared_products: Array  # Σ (ab)²
    steps: Array  # Σ |a - b|
    bends: Array  # Σ |a - 2b + c|
    largest: Array  # of all |a| and |c|


def measure(residual: Array, weights: Array) -> Residuals:
    """Both are rows of three points or more, in their own units. Missing points weigh 0."""
    xp, present = namespace(residual), weights > 0
    whole = present[:, :-2] & present[:, 1:-1] & present[:, 2:]
    e = GAIN * xp.sqrt(weights) * residual
    a, b, c = (xp.where(whole, part, 0.0) for part in (e[:, :-2], e[:, 1:-1], e[:, 2:]))

    def total(terms: Array) -> Array:
        return xp.sum(terms, axis=1)

    return Residuals(
        runs=total(as_float64(whole)),
        power=total(b * b),
        products=total(a * b),
        squared_products=total((a * b) ** 2),
        steps=total(xp.abs(a - b)),
        bends=total(xp.abs(a - 2 * b + c)),
        largest=xp.max(xp.maximum(xp.abs(a), xp.abs(c)), axis=1),
    )
