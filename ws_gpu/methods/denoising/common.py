"""What a cube's series have in common, and the part of a series that it explains.

For a complete series that part is two thin products, (y - mean) · analysis · loadings. A series
with gaps or weights of its own is first completed, by weighted least squares on the same loadings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, beside, clamp, namespace

Skewness = TypeVar("Skewness", float, Array)

# Of conjugate gradients. They start from the solution's own scale, and each gap that hides a
# component costs about one. With half of a series missing, 12 and 40 give the same error.
_STEPS = 12
CLEARLY = 1.15  # a ratio of powers that is no accident of a small sample
# Of what the default smooth removes from five public cubes, the airborne one shares 0.72 and the
# others less than this.
MUCH_IN_COMMON = 0.2
_MANY_COUNTS = 50  # in a series, from which its size is more than luck
FLAG = 1e4  # a variance over the usual one, which no band explains
_FLAGGED = 10.0  # a variance over what its value explains, from which it marks a bad point
_MOST_TRUST = 4.0  # so that a few heavy weights cannot make the rest of a series look missing


@dataclass(frozen=True, eq=False)
class Common:
    """All arrays are on the host, at the distinct, sorted points."""

    mean: Floats  # (n,)
    analysis: Floats  # (n, components): gives the scores, already shrunk
    loadings: Floats  # (components, n)
    # (components, n): the loadings over `level`, turned so that the normal equations of a complete
    # series, with the scores' prior, are the identity
    basis: Floats
    level: Floats  # (n,): the noise's standard deviation in a typical series
    spectrum: Floats  # its power from frequency 0 to Nyquist, with a mean of 1
    usual_weight: Floats  # (n,)
    modelled: Floats  # (n,): 1 for the channels that were learnt from, else 0
    strengths: Floats  # of the leading singular values, over the largest that noise would give
    series: int  # in the sample
    quantum: float = 0.0  # about one count, if the noise is that of counts and so has a long tail
    thinned_spectrum: Floats | None = None  # that of the modelled channels, if they are every k-th
    rare_basis: Floats | None = None  # like `basis`, for what shows only where most series lack it
    unshrinking: Floats | None = None  # the factors that make the scores unbiased
    variance_slope: float = 0.0  # against the value, if weights follow the noise; inf if the bands
    one_count: float = 0.0  # its value, if the values are whole counts

    @property
    def components(self) -> int:
        return len(self.loadings)

    @cached_property
    def skewness(self) -> float:
        """That of the noise in the quiet channels, where a count weighs most."""
        return self.quantum / float(np.percentile(self.level, 10))

    @cached_property
    def lone_skewness(self) -> float:
        """That of a dim series' lone counts, though the others' may be too dense to show them."""
        return max(self.one_count, self.quantum) / float(np.percentile(self.level, 10))

    @cached_property
    def sum_variances(self) -> list[float]:
        """Those of sums over 1, 2, 4, ... neighbouring points of noise with a level of 1."""
        half = np.pi / 2 * (np.arange(self.spectrum.size) + 0.5) / self.spectrum.size
        return [
            float(
                width
                * np.average(self.spectrum, weights=(np.sin(width * half) / np.sin(half)) ** 2)
            )
            for width in 2 ** np.arange(self.level.size.bit_length() + 2)
        ]


def longer_tail(skewness: Skewness, far_out: float) -> Skewness:
    """Return by how much Poisson's tail reaches further than Gauss's (Cornish and Fisher)."""
    return skewness * far_out**2 / 6


def lucky_size(quantum: float, level: Floats) -> float:
    """Return the size below which a series of counts is only quieter by luck."""
    return min(1.0, _MANY_COUNTS**0.5 * quantum / float(np.linalg.norm(level)))


class Deviations(NamedTuple):
    values: Array  # y - mean, or 0 where y is missing
    trust: Array  # see `trust_of`


def trust_of(weights: Array, usual_weight: Floats, modelled: Floats) -> Array:
    """Return what is left of the weights, once each channel's and each series' own is taken out.

    Those two are part of the noise that is learnt. The result is 0 for a missing point.
    """
    xp, modelled_here = namespace(weights), beside(modelled, weights)
    trust = weights / beside(usual_weight, weights)
    count = xp.sum(as_float64(trust > 0) * modelled_here, axis=1, keepdims=True)
    total = xp.sum(trust * modelled_here, axis=1, keepdims=True)
    over_mean = xp.where(total > 0, count / at_least(total, 1e-300), 1.0)
    return clamp(trust * over_mean, 0.0, _MOST_TRUST)


def unfollowed(weights: Array, deviations: Array, usual_weight: Floats, slope: float) -> Array:
    """Give a point its channel's usual weight, if its own value explains the one that it has."""
    xp, usual = namespace(weights), beside(usual_weight, weights)
    if math.isinf(slope):
        return xp.where(FLAG * weights > usual, usual, weights)
    is_explained = _FLAGGED * weights * (1 / usual + slope * xp.abs(deviations)) > 1
    return xp.where(is_explained & (weights > 0), usual, weights)


def is_irregular(common: Common, trust: Array) -> Array:
    """Mark the series that need `weighted_fit`."""
    xp = namespace(trust)
    return xp.max(xp.abs(trust - 1.0) * beside(common.modelled, trust), axis=1) > 1e-9


def weighted_fit(common: Common, rows: Deviations) -> Array:
    """Return the mixture of loadings that fits best. With Q the basis and T the trust, it solves

    t (I + Q (T - I) Qᵀ) = (y - mean) / level · T Qᵀ.
    """
    xp = namespace(rows.values)
    basis, level = beside(common.basis, rows.values), beside(common.level, rows.values)

    def dot(left: Array, right: Array) -> Array:
        return xp.sum(left * right, axis=1, keepdims=True)

    turned = beside(np.ascontiguousarray(common.basis.T), rows.values)
    residual = direction = xp.matmul(rows.values * rows.trust / level, turned)
    found, size, change = xp.zeros_like(residual), dot(residual, residual), rows.trust - 1.0
    for _ in range(min(_STEPS, len(common.basis))):
        image = direction + xp.matmul(xp.matmul(direction, basis) * change, turned)
        length = size / at_least(dot(direction, image), 1e-300)
        found, residual = found + length * direction, residual - length * image
        before, size = size, dot(residual, residual)
        direction = residual + size / at_least(before, 1e-300) * direction
    fit: Array = xp.matmul(found, basis) * level
    return fit


def completed(common: Common, rows: Deviations) -> Array:
    """Return complete series with the same fit: each point is drawn to it as it lacks trust."""
    fit = weighted_fit(common, rows)
    return fit + rows.trust * (rows.values - fit)


def explained(common: Common, complete: Array) -> Array:
    xp = namespace(complete)
    scores = xp.matmul(complete, beside(common.analysis, complete))
    part: Array = xp.matmul(scores, beside(common.loadings, complete))
    return part


def common_share(residuals: Floats) -> float:
    """Return the mean correlation between different rows. Noise gives 0."""
    sizes = np.linalg.norm(residuals, axis=1, keepdims=True)
    total, count = (residuals / (sizes + 1e-300)).sum(axis=0), int(np.count_nonzero(sizes))
    return float(total @ total - count) / max(count * (count - 1), 1)


def seems_signal(spectrum: Floats) -> bool:
    """Tell whether what was learnt as noise may be signal that differs from series to series.

    Noise is white noise through a filter: its power rises from the top octave on, or not at all.
    Signal is a hump on a flat floor, or steeper than AR(1) at 0.85.
    """
    n = spectrum.size
    top, second = spectrum[n // 2 :].mean(), spectrum[n // 4 : n // 2].mean()
    plausible = top * min(2 * max(second / top, 1.0) ** 4, 100.0)
    return bool(spectrum.mean() > CLEARLY * np.minimum(spectrum, plausible).mean())
