"""Cut a picture of series into tiles, each of which is read with a margin of its neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from .array_types import Array
from .arrays import namespace
from .blocks import Block

_NARROWEST = 3  # reaches; a narrower tile would be nearly all margin


class Picture(NamedTuple):
    """How the rows of a batch lie in the plane, line by line."""

    height: int
    width: int
    inner: tuple[slice, slice]  # the pixels whose results are wanted; the others are the margin

    def image(self, rows: Array) -> Array:
        """Return (series, k) as (height, width, k)."""
        return namespace(rows).reshape(rows, (self.height, self.width, -1))

    def wanted(self, image: Array) -> Array:
        """Return the inner pixels of (height, width, k) as rows."""
        return namespace(image).reshape(image[(*self.inner, ...)], (-1, image.shape[2]))


def tiles(shape: tuple[int, ...], axis: int, reach: int, limit: int, least: int) -> Iterator[Block]:
    """Yield `least` tiles or more, which have `limit` series with their margins if that can be."""
    sides = [size for dim, size in enumerate(shape) if dim != axis]

    def cost(counts: tuple[int, ...]) -> tuple[int, int, int]:
        down, across = (
            min(side, -(-side // count) + reach * min(count - 1, 2))
            for side, count in zip(sides, counts, strict=True)
        )
        many = counts[0] * counts[1]
        return max(down * across, limit), -min(many, least), down * across * many

    # Of the counts that give the same size of tile, only the lowest is worth a look.
    options = (
        sorted({1, *(-(-side // size) for size in range(_NARROWEST * reach, side))})
        for side in sides
    )
    spans = [
        [slice(side * k // count, side * (k + 1) // count) for k in range(count)]
        for side, count in zip(sides, min(itertools.product(*options), key=cost), strict=True)
    ]
    for tile in itertools.product(*spans):
        yield (*tile[:axis], slice(None), *tile[axis:])


def with_margin(block: Block, shape: tuple[int, ...], reach: int) -> tuple[Block, Picture]:
    wide = tuple(
        part
        if part.stop is None
        else slice(max(part.start - reach, 0), min(part.stop + reach, size))
        for part, size in zip(block, shape, strict=True)
    )
    pairs = [(own, all_) for own, all_ in zip(block, wide, strict=True) if own.stop is not None]
    height, width = (all_.stop - all_.start for _, all_ in pairs)
    down, across = (slice(own.start - all_.start, own.stop - all_.start) for own, all_ in pairs)
    return wide, Picture(height, width, (down, across))
