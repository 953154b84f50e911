"""Tell a broad band, such as a photoluminescence, from a background.

The score cannot, as it goes by narrow peaks. But a band has bare ground on both sides, and a
background carries peaks. Residuals are those of `stages.misfit`.
"""

from __future__ import annotations

from ...backends.protocol import Backend, Stack
from ...backends.stages.baseline import Scheme
from ...backends.stages.peaks import Peaks
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, namespace, replace_rows
from ..stacking import smooth_of
from .checking import is_as_wide_as_a_glow

_NODES = 128  # about as many points are looked at
_NOISE, _OF_THE_BAND = 3.0, 0.02  # a point is on the line within their sum
_LEAST_BARE, _END = 0.3, 0.04  # shares of the observed points
_LEAST_HEIGHT = 10.0
_BROAD, _SHORTEST = 0.0085, 100  # a share of the axis; and in fewer points, every band is as broad
# λ^¼ over the bands' width. Below it, two in three simulated baselines under broad bands are off by
# a fifth of the bands' height.
_CLEAR_OF_BANDS, _STIFF = 1.6, 2.5
_MOST_CLIMBED = 0.15  # of the bands' height
_NOTHING, _MOST_NOISE = 0.1, 4.5  # what is left: of the band, and of its noise


def broad_bands(residual: Array) -> tuple[Array, Array]:
    """Mark where a straight baseline has bare ground at both ends. Also return the tallest r."""
    xp, r = namespace(residual), residual[:, :: max(1, residual.shape[1] // _NODES)]
    height = xp.max(at_least(r, 0.0), axis=1, keepdims=True)
    seen, bare = (
        xp.astype(each, r.dtype)
        for each in (xp.isfinite(r), xp.abs(r) < _NOISE + _OF_THE_BAND * height)
    )
    place = xp.cumulative_sum(seen, axis=1) - 0.5
    place = place / at_least(xp.sum(seen, axis=1, keepdims=True), 1.0)
    marks = (height[:, 0] > _LEAST_HEIGHT) & (xp.sum(bare - _LEAST_BARE * seen, axis=1) > 0)
    for end in (place < _END, place > 1 - _END):
        marks = marks & (xp.sum(xp.where(end, bare - seen / 2, 0.0), axis=1) > 0)
    return marks, height[:, 0]


def may_be_climbed(
    backend: Backend, scheme: Scheme, stack: Stack, peaks: Peaks, lam: Array, z: Array
) -> Array:
    """Mark where the baseline bends about as sharply as its bands, and a stiffer one is lower.

    One spectrum cannot tell which is right. `Peaks.width` says that bands are broad, not how broad.
    """
    xp, marks = namespace(z), (peaks.width > _BROAD * stack.penalty.length) & stack.solvable
    if z.shape[1] < _SHORTEST or not (rows := backend.positions(marks)).shape[0]:
        return xp.zeros_like(marks)
    part, peaks, (lam, z) = (
        stack.rows(rows),
        peaks.rows(rows),
        (xp.take(a, rows, axis=0) for a in (lam, z)),
    )
    scale, light = part.survey.scale[:, None], (peaks.width / 2) ** 4 * part.survey.unit
    left = (as_float64(part.y) - as_float64(z)) / scale
    left = at_least(smooth_of(backend, left, part.weights, part.penalty, light), 0.0)
    # For a Gaussian band, this is its variance.
    variance = xp.sum(left**2, axis=1) / (2 * xp.sum((left[:, 1:] - left[:, :-1]) ** 2, axis=1))
    height = xp.max(left, axis=1)
    is_near = (lam < _CLEAR_OF_BANDS**4 * variance**2) & (height > _LEAST_HEIGHT * peaks.noise)
    if (near := backend.positions(is_near)).shape[0]:
        variance, height, z, scale = (
            xp.take(a, near, axis=0) for a in (variance, height, z, scale)
        )
        part, noise = part.rows(near), peaks.rows(near).noise
        stiff = backend.baseline(part, _STIFF**4 * variance**2, scheme, True).baseline
        end = max(1, int(_END * z.shape[1]))
        under_bands = xp.take(left, near, axis=0) > _NOISE * noise[:, None]
        climb = xp.max(xp.where(under_bands, (z - stiff) / scale, 0.0)[:, end:-end], axis=1)
        rests = xp.abs(part.y - stiff) / scale < (_NOISE * noise + _OF_THE_BAND * height)[:, None]
        is_sound = xp.sum(as_float64(rests), axis=1) > _LEAST_BARE * part.survey.observed
        is_near = replace_rows(is_near, near, is_sound & (climb > _MOST_CLIMBED * height))
    climbed: Array = replace_rows(marks, rows, is_near)
    return climbed


def is_too_wide(backend: Backend, stack: Stack, z: Array, is_spared: Array) -> Array:
    """Mark the spared bands that are so wide that they could as well be a glow."""
    xp = namespace(z)
    if not (rows := backend.positions(is_spared)).shape[0]:
        return is_spared
    is_wide = is_as_wide_as_a_glow(stack.rows(rows), xp.take(z, rows, axis=0))
    marks: Array = replace_rows(is_spared, rows, is_wide)
    return marks


def is_nothing(residual: Array, height: Array) -> Array:
    """Mark where a flexible baseline leaves next to nothing of bands this high."""
    xp = namespace(residual)
    above, below = (xp.max(at_least(each, 0.0), axis=1) for each in (residual, -residual))
    return above < _NOTHING * height + xp.minimum(below, _NOTHING * height) + _MOST_NOISE
