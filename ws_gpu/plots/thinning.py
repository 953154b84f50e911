"""How much of a large cube can be read while someone waits."""

from __future__ import annotations

import math
import mmap
from typing import Any

import numpy as np

from ..base.arrays import is_store
from .cube import Cube, Window

_PAGE = 4096  # bytes
# The bytes that one picture may touch: of chunks, which are read whole, and of scattered pages.
_CHUNKED, _PAGED = 1 << 27, 1 << 26
_SMALL = 1 << 28  # bytes of a cube that is never thinned for its cost


def thinned(cubes: list[Cube], window: Window, channels: range | None, side: int) -> Window:
    """Return every so-manieth pixel of the window: at most `side` each way, and quick to read."""
    while True:
        down, across = (-(-size // side) for size in window.shape)
        rows = window.rows[down // 2 :: down]
        found = Window(rows, window.columns[across // 2 :: across], window.plane)
        if side == 1 or all(_is_quick(cube, found, channels) for cube in cubes):
            return found
        side = max(1, min(side, max(window.shape)) * 4 // 5)


def opening(cubes: list[Cube]) -> Window:
    """Return the whole map; or its middle, where even a thinned image would unpack all chunks."""
    window, chunked = cubes[0].whole, [cube for cube in cubes if _chunks(cube.values)]
    while not all(_is_quick(cube, window, None) for cube in chunked):
        longest = max(window.shape)
        rows, columns = (
            part[len(part) // 8 :][: max(1, len(part) * 3 // 4)] if len(part) == longest else part
            for part in (window.rows, window.columns)
        )
        window = Window(rows, columns)
    return window


def _is_quick(cube: Cube, window: Window, channels: range | None) -> bool:
    array = cube.values
    itemsize = getattr(array.dtype, "itemsize", 8)
    if math.prod(array.shape) * itemsize <= _SMALL:
        return True
    chunks = _chunks(array)
    grain = chunks or (_page(array, itemsize) if _is_on_disk(array) else (1,) * len(array.shape))

    def touched(pixels: Window) -> int:
        counts = (
            min(len(part), part[-1] // size - part[0] // size + 1) * size
            for part, size in zip(cube.ranges(pixels, channels), grain, strict=True)
        )
        return itemsize * math.prod(counts)

    # No thinning costs less than one pixel does, and a small window may straddle four chunks.
    least = touched(Window.of_pixel(window.rows[0], window.columns[0], window.plane))
    return touched(window) <= max(_CHUNKED if chunks else _PAGED, 4 * least)


def _chunks(array: Any) -> tuple[int, ...] | None:
    chunks = getattr(array, "chunks", None)
    return tuple(int(np.max(sizes)) for sizes in chunks) if chunks else None


def _page(array: Any, itemsize: int) -> tuple[int, ...]:
    """Return the shape of the values that share a page of the disk."""
    shape = tuple(array.shape)
    strides = getattr(array, "strides", None) or [
        itemsize * math.prod(shape[dim + 1 :]) for dim in range(len(shape))
    ]
    pairs = zip(shape, strides, strict=True)
    return tuple(min(size, max(1, _PAGE // max(1, abs(stride)))) for size, stride in pairs)


def _is_on_disk(array: Any) -> bool:
    return is_store(array) or bool(maps_behind(array))


def maps_behind(array: Any) -> list[mmap.mmap]:
    if isinstance(array, mmap.mmap):
        return [array]
    inner = [array.base] if isinstance(array, np.ndarray) else getattr(array, "raw", ())
    return [found for each in inner for found in maps_behind(each)]
