"""Even out the noise of a series with unequal weights or gaps, so that the closed form serves it.

`methods.evening` says how these two measurements are used. This file holds their definitions in
any array namespace; the tuned back ends repeat them in kernels.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, namespace

REACH = 4  # a point's window has this many points on each side, and is mirrored at the ends
WINDOW = 2 * REACH + 1
# The factor, either way, by which an odd point's weight differs from the level. With 2 the regret
# is the same, and more series are checked.
ODD = 3.0


class Levels(NamedTuple):
    """One float64 value per series. The means are over its observed points."""

    # (mean v⁻²)^(-½), where v is the mean weight of the observed points in a window. A smooth's
    # bias goes as λ / v, so even weights of this size would give the same mean squared bias.
    weight: Array
    density: Array  # the harmonic mean of the share of a window that is observed
    holes: Array  # the number of windows in which nothing is observed


class Evened(NamedTuple):
    """With e = √(w / level) (y - z). The sums are float64, one per series, in its own units."""

    y: Array  # z + e, in y's units and dtype; NaN where y is missing
    rss: Array  # Σ e²
    odd_rss: Array  # the same over the odd points
    odd: Array  # the number of those


def levels(weights: Array) -> Levels:
    """Measure rows of over `REACH` weights, in their own units, which are 0 where missing."""
    xp, n = namespace(weights), weights.shape[1]
    mirrored = xp.take(weights, beside(np.pad(np.arange(n), REACH, "reflect"), weights), axis=1)
    windows = [mirrored[:, k : k + n] for k in range(WINDOW)]
    mass: Any = sum(windows)
    seen: Any = sum(as_float64(window > 0) for window in windows)
    present = weights > 0
    count = at_least(xp.sum(as_float64(present), axis=1), 1.0)

    def mean(values: Array) -> Array:
        return at_least(xp.sum(xp.where(present, values, 0.0), axis=1), 1e-300) / count

    holes = xp.sum(as_float64(seen == 0), axis=1)
    return Levels(1 / xp.sqrt(mean((seen / mass) ** 2)), 1 / mean(WINDOW / seen), holes)


def even(y: Array, weights: Array, z: Array, scale: Array) -> Evened:
    """`weights` are over each series' level, and 0 where missing. `scale` is the `Survey`'s."""
    xp, present, wide = namespace(y), weights > 0, as_float64(z)
    residual = xp.where(present, xp.sqrt(weights) * (as_float64(y) - wide), 0.0)
    squares, odd = (
        (residual / scale[:, None]) ** 2,
        present & ((weights < 1 / ODD) | (weights > ODD)),
    )
    return Evened(
        y=xp.astype(xp.where(present, wide + residual, xp.nan), y.dtype),
        rss=xp.sum(squares, axis=1),
        odd_rss=xp.sum(xp.where(odd, squares, 0.0), axis=1),
        odd=xp.sum(as_float64(odd), axis=1),
    )
