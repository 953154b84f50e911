"""Tell a broad band, such as a photoluminescence, from a background.

The score cannot, as it goes by narrow peaks. But a band has bare ground on both sides, and a
background carries peaks. Residuals are those of `backends.misfit`.
"""

from __future__ import annotations

from ...base.array_types import Array
from ...base.arrays import at_least, namespace

_NODES = 128  # about as many points are looked at
_NOISE, _OF_THE_BAND = 3.0, 0.02  # a point is on the line within their sum
_LEAST_BARE, _END = 0.3, 0.04  # shares of the observed points
_LEAST_HEIGHT = 10.0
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


def is_nothing(residual: Array, height: Array) -> Array:
    """Mark where a flexible baseline leaves next to nothing of bands this high."""
    xp = namespace(residual)
    above, below = (xp.max(at_least(each, 0.0), axis=1) for each in (residual, -residual))
    return above < _NOTHING * height + xp.minimum(below, _NOTHING * height) + _MOST_NOISE
