"""How the noise's variance varies along a series, as shot noise does on a tall band.

It is measured in blocks, by the median size of fourth differences. Bands hardly reach those, and a
narrow line takes up too little of a block to move its median.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.array_types import Array, Floats, Indices
from ..base.arrays import as_float64, at_least, beside, median, namespace

_BLOCK, _ORDER = 28, 4
_BY_CHANCE = 1.6  # the unevenness that the scatter of the medians seldom exceeds


class Loudness(NamedTuple):
    blocks: Array  # (series, blocks): the variance over its mean; all 1 where it may be even
    # The mean square of that. The noise counts for so many times fewer points than it has.
    unevenness: Array

    def of_points(self, rows: Array, n: int) -> tuple[Array, Array]:
        """Return (rows, n) twice: between the two nearest blocks, and the louder of them."""
        xp, count = namespace(self.blocks), self.blocks.shape[1]
        blocks = xp.take(self.blocks, rows, axis=0)
        place = np.interp(np.arange(n), _starts(n) + (_BLOCK + _ORDER - 1) / 2, np.arange(count))
        left, right = (
            xp.take(blocks, beside(side(place).astype(np.intp), blocks), axis=1)
            for side in (np.floor, np.ceil)
        )
        return left + (right - left) * beside(place % 1, blocks), xp.maximum(left, right)

    def seen_through(self, taper: Floats) -> Array:
        """Return the share of the mean variance that a tapered periodogram shows."""
        squares = taper[_starts(taper.size)[:, None] + np.arange(_BLOCK + _ORDER)] ** 2
        shares = beside(squares.sum(axis=1) / squares.sum(), self.blocks)
        return namespace(self.blocks).sum(self.blocks * shares, axis=1)


def loudness(y: Array, seen: Array) -> Loudness:
    """The series must have at least 32 points."""
    xp, (series, n) = namespace(y), y.shape
    for _ in range(_ORDER):
        y, seen = y[:, 1:] - y[:, :-1], seen[:, 1:] & seen[:, :-1]
    columns = beside((_starts(n)[:, None] + np.arange(_BLOCK)).ravel(), y)
    y, seen = (xp.reshape(xp.take(each, columns, axis=1), (-1, _BLOCK)) for each in (y, seen))
    known = xp.reshape(xp.sum(as_float64(seen), axis=1) >= _BLOCK / 2, (series, -1))
    blocks = xp.where(known, xp.reshape(median(y * y, seen), (series, -1)), 0.0)
    count = at_least(xp.sum(as_float64(known), axis=1, keepdims=True), 1.0)
    mean = at_least(xp.sum(blocks, axis=1, keepdims=True) / count, 1e-300)
    blocks = xp.where(known, blocks / mean, 1.0)
    unevenness = xp.mean(blocks * blocks, axis=1, keepdims=True)
    is_uneven = unevenness > _BY_CHANCE
    return Loudness(xp.where(is_uneven, blocks, 1.0), xp.where(is_uneven, unevenness, 1.0))


def _starts(n: int) -> Indices:
    """The blocks overlap a little, so as to cover the series."""
    last = n - _ORDER - _BLOCK
    return np.linspace(0, last, -(-last // _BLOCK) + 1).astype(np.intp)
