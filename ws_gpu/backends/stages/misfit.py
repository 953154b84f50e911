"""How a baseline z lies under its series: for choosing λ, and for checking a result.

The residual is r = gain · √w (y - z), with w over the mean weight. This file holds the definitions
in any array namespace; the tuned back ends repeat them in kernels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.array_types import Array, Floats, Indices
from ...base.arrays import as_float64, at_least, beside, clamp, device_of, namespace, take_along
from ...base.fusion import running_max

KNEE = 5.0  # the r from which a peak's loss grows only as its logarithm
STEPS = 6  # in a window of `straying`
# A stretch has no peaks if y bends over a step, with its noise, by under this share of r. A band
# does so only if its standard deviation is over three steps.
BENT = 0.06
HALF_BENT = 0.025  # the same for half a window, which fits between peaks
CLIFF, BESIDE = 3.0, 6  # a cliff is this many times the largest of so many steps on each side


class Upsampling(NamedTuple):
    """For each point, the node of z before it, and how far on it lies towards the next."""

    node: Indices
    share: Floats


class Gauge(NamedTuple):
    """What each series is measured by, in float64."""

    gain: Array
    step: Array  # a whole number of points, 2 or more: about the width of its peaks
    tall: Array  # the r from which a rise to an end counts


class Misfit(NamedTuple):
    """Sums over the observed points of each series, in float64."""

    loss: Array  # Σ ln(1 + (r / KNEE)²)
    below: Array  # Σ r² where r < 0
    move: Array  # Σ |r - the r before|
    # Σ ln(1 + (e / tall)²), where e > 0 is the least r between the point and an end. The first step
    # from each end is left out, as a peak may be cut off there.
    ends: Array
    residual: Array  # (series, n), float32; NaN where y is missing


class Straying(NamedTuple):
    """One float64 value per series."""

    above: Array  # the highest mean r in a window that has no peaks, or 0
    below: Array  # the deepest -r, or 0
    cliff: Array  # the tallest lone step in y, as between two detectors; in r's units, or 0


class Pooled(NamedTuple):
    """Of e = w (y - z), with w as it is given."""

    blocks: Array  # (series, blocks), float32: the mean of e over each block, over the jitter
    jitter: Array  # (series,), float64: (mean √|Δe|)², which a tall peak moves little


def misfit(
    y: Array, gains: Array, gauge: Gauge, nodes: Array, way: Upsampling, before: Array
) -> Misfit:
    """`gains` is gain · √w, and 0 where y is missing. `before` is an earlier `residual`."""
    xp, node = namespace(y), beside(way.node, y)
    left, right = (as_float64(xp.take(nodes, node + k, axis=1)) for k in (0, 1))
    z = left + beside(way.share, y) * (right - left)
    residual = xp.astype(xp.where(gains > 0, gains * (y - z), xp.nan), xp.float32)
    r, seen = xp.where(gains > 0, as_float64(residual), 0.0), gains > 0
    ends = xp.zeros_like(r[:, 0])
    for values, marks in ((r, seen), (xp.flip(r, axis=1), xp.flip(seen, axis=1))):
        least = -running_max(xp.where(marks, -values, -xp.inf))
        inner = marks & (xp.cumulative_sum(as_float64(marks), axis=1) > gauge.step[:, None])
        lobe = xp.where(inner & (least > 0), least, 0.0) / gauge.tall[:, None]
        ends = ends + xp.sum(xp.log1p(lobe**2), axis=1)
    return Misfit(
        loss=xp.sum(xp.log1p((r / KNEE) ** 2), axis=1),
        below=xp.sum(xp.where(r < 0, r * r, 0.0), axis=1),
        move=xp.sum(xp.where(seen, xp.abs(r - as_float64(before)), 0.0), axis=1),
        ends=ends,
        residual=residual,
    )


def straying(y: Array, gains: Array, step: Array, z: Array) -> Straying:
    """Windows overlap by half."""
    xp, n = namespace(y), y.shape[1]
    y, step = xp.where(gains > 0, y, xp.nan), xp.astype(step, xp.int64)[:, None]
    points, r = xp.arange(n, device=device_of(y))[None, :], gains * (y - as_float64(z))
    centre = clamp(points + 0 * step, step, n - 1 - step)

    a, b, c = (take_along(y, clamp(centre + k * step, 0, n - 1)) for k in (-1, 0, 1))
    bend = gains * xp.abs((a - b) + (c - b))
    whole = xp.isfinite(r + bend) & (n > 2 * step)
    starts = points[:, : n // STEPS + 1] * step * (STEPS // 2)
    sums = [
        xp.cumulative_sum(xp.where(whole, values, 0.0), axis=1, include_initial=True)
        for values in (xp.ones_like(r), r, bend)
    ]
    above = xp.zeros_like(r[:, 0])
    for steps, share in ((STEPS, BENT), (STEPS // 2, HALF_BENT)):
        first, last = (clamp(edge, 0, n) for edge in (starts, starts + steps * step))
        count, total, bent = (take_along(each, last) - take_along(each, first) for each in sums)
        is_bare = (count > as_float64(step) * (steps / 2)) & (bent < share * total)
        means = xp.where(is_bare, total / at_least(count, 1.0), 0.0)
        above = xp.maximum(above, xp.max(means, axis=1))
    return Straying(above, xp.max(at_least(-r, 0.0), axis=1), _cliff(y, gains))


def _cliff(y: Array, gains: Array) -> Array:
    xp, count = namespace(y), y.shape[1] - 1 - 2 * BESIDE
    if count < 1:
        return xp.zeros_like(y[:, 0])
    steps = xp.abs(y[:, 1:] - y[:, :-1])
    step = steps[:, BESIDE : BESIDE + count]
    is_lone = step > 0
    for k in (*range(BESIDE), *range(BESIDE + 1, 2 * BESIDE + 1)):
        is_lone = is_lone & (step > CLIFF * steps[:, k : k + count])
    gain = xp.minimum(gains[:, BESIDE : BESIDE + count], gains[:, BESIDE + 1 : BESIDE + 1 + count])
    return xp.max(xp.where(is_lone, step * gain, 0.0), axis=1)


def pooled(y: Array, weights: Array, z: Array, size: int) -> Pooled:
    """`weights` are 0 where y is missing. The last block is filled up with zeros."""
    xp, (count, n) = namespace(y), y.shape
    r = xp.where(weights > 0, weights * (y - as_float64(z)), 0.0)
    filled = xp.concat([r, xp.zeros_like(r[:, : -n % size])], axis=1) if n >= size else r
    blocks = xp.sum(xp.reshape(filled, (count, -(-n // size), -1)), axis=2) / size
    steps = xp.sqrt(xp.abs(r[:, 1:] - r[:, :-1]))
    jitter = (xp.sum(steps, axis=1) / max(n - 1, 1)) ** 2
    return Pooled(xp.astype(blocks / at_least(jitter, 1e-300)[:, None], xp.float32), jitter)


def upsampling(positions: Floats, kept: slice) -> Upsampling:
    """Return the way from some of the points to all. It is linear, also beyond the ends."""
    nodes = positions[kept] if positions.size > 1 else np.arange(2.0)
    node = np.clip(np.searchsorted(nodes, positions, "right") - 1, 0, nodes.size - 2)
    return Upsampling(node, (positions - nodes[node]) / np.diff(nodes)[node])
