"""Spectra seen as a map, of which only the part that is asked for is read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray, Floats
from ..base.arrays import computed, filled, to_host
from .subject import Labels

_POINTS = 1 << 19  # that are read at a time


class Window(NamedTuple):
    """Pixels of a map. An array with more than two axes beside the spectral one has many planes."""

    rows: range
    columns: range
    plane: int = 0

    @classmethod
    def of_pixel(cls, row: int, column: int, plane: int = 0) -> Window:
        return cls(range(row, row + 1), range(column, column + 1), plane)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def pieces(self, length: int) -> Iterator[tuple[tuple[slice, slice], Window]]:
        """Yield parts that are small with `length` points in each pixel, and where each lies."""
        wide = max(1, min(len(self.columns), _POINTS // length))
        high = max(1, _POINTS // (length * wide))
        for top in range(0, len(self.rows), high):
            for left in range(0, len(self.columns), wide):
                down, across = slice(top, top + high), slice(left, left + wide)
                yield (down, across), Window(self.rows[down], self.columns[across], self.plane)


@dataclass(frozen=True, eq=False)
class Cube:
    """Any array that can be sliced. A table is a map of one column, and a spectrum of one pixel."""

    values: AnyArray
    axis: int
    labels: Labels
    weights: AnyArray | None = None  # with the values' dimensions; 0 marks what is missing
    own_x: AnyArray | None = None  # shaped like the values, where each series has its own
    kept: Floats | None = None  # along the axis; 0 marks what is missing too

    @property
    def length(self) -> int:
        return int(self.values.shape[self.axis])

    @cached_property
    def dims(self) -> list[int]:
        """The axes along which there is more than one series."""
        return [dim for dim, size in enumerate(self.values.shape) if dim != self.axis and size > 1]

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(int(self.values.shape[dim]) for dim in self.dims)

    @property
    def is_map(self) -> bool:
        return len(self.dims) > 1

    @property
    def planes(self) -> int:
        return math.prod(self.sizes[:-2])

    @property
    def whole(self) -> Window:
        rows, columns = (*self.sizes[-2:], 1, 1)[:2]
        return Window(range(rows), range(columns))

    @property
    def x(self) -> NDArray[Any]:
        return np.arange(self.length) if self.labels.x is None else self.labels.x

    def ranges(self, window: Window, channels: range | None = None) -> list[range]:
        """Return what the window takes of each of the array's axes."""
        outer = [range(k, k + 1) for k in np.unravel_index(window.plane, self.sizes[:-2] or (1,))]
        parts = [*outer[: len(self.dims[:-2])], window.rows, window.columns]
        taken = dict(zip(self.dims, parts, strict=False))
        taken[self.axis] = range(self.length) if channels is None else channels
        return [taken.get(dim, range(1)) for dim in range(len(self.values.shape))]

    def place(self, pixel: Window) -> list[int]:
        """Return a pixel's index into a λ map."""
        return [part[0] for dim, part in enumerate(self.ranges(pixel)) if dim != self.axis]

    def read(self, window: Window, channels: range | None = None) -> Floats:
        """Return a copy, as (rows, columns, channels), with NaN where a value is missing."""
        values = np.array(self.cut(self.values, window, channels), np.float64, order="C")
        present = np.isfinite(values)
        if self.weights is not None:
            present &= self.cut(self.weights, window, channels) > 0
        if self.kept is not None:
            present &= (self.kept if channels is None else self.kept[channels]) > 0
        values[~present] = np.nan
        return values

    def cut(self, array: AnyArray, window: Window, channels: range | None = None) -> NDArray[Any]:
        """Return that part of an array that broadcasts to the values, perhaps as a view."""
        parts = self.ranges(window, channels)
        index = tuple(
            slice(None) if size == 1 else slice(part[0], part[-1] + 1, part.step)
            for part, size in zip(parts, array.shape, strict=True)
        )
        block = to_host(filled(computed(array[index]), np.nan))
        block = np.moveaxis(np.broadcast_to(block, [len(part) for part in parts]), self.axis, -1)
        return block.reshape(*window.shape, -1)

    def x_at(self, pixel: Window) -> NDArray[Any]:
        return self.x if self.own_x is None else np.array(self.cut(self.own_x, pixel)[0, 0])


def mean_of(values: NDArray[Any], axis: int | tuple[int, ...]) -> Floats:
    """Like `nanmean`, but with no warning where all is missing."""
    present = np.isfinite(values)
    with np.errstate(all="ignore"):
        return np.asarray(np.sum(values, axis, where=present) / present.sum(axis))


def is_live(series: Floats) -> NDArray[np.bool_]:
    """Mark the series that are neither missing nor constant, as a frame is."""
    return np.asarray(np.fmax.reduce(series, axis=-1) > np.fmin.reduce(series, axis=-1))
