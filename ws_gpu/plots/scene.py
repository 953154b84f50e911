"""The numbers behind the viewer: a pixel's spectra and a band's images, read as they are wanted."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats, Indices
from ..base.status import Status
from .bands import band_mean, telling_band
from .comparison import Comparison, Holds, guess, is_mostly_kept
from .cube import Cube, Window, is_live
from .thinning import opening, thinned

_SIDE = 600  # pixels of an image, each way
_SAMPLE = 1 << 19  # points, to choose the first band and pixel from


class Scene:
    def __init__(
        self,
        data: Cube,
        result: Cube | None = None,
        holds: Holds | None = None,
        status: NDArray[Any] | None = None,
        name: str = "",
    ) -> None:
        """What the result `holds` is guessed, if it is not known. `name` replaces "after"."""
        self.data, self.cubes = data, [data] if result is None else [data, result]
        self.first_window = opening(self.cubes)
        series = min(1024, max(1, _SAMPLE // data.length))
        side = int(series**0.5) if data.is_map else series
        sampled = thinned(self.cubes, self.first_window, None, side)
        rows = data.read(sampled).reshape(-1, data.length)
        self.first_band, self.pair, is_despiked = telling_band(rows), None, False
        if result is not None:
            after = result.read(sampled).reshape(len(rows), -1)
            holds = holds or guess(rows, after)
            self.pair = Comparison(data, result, holds, status)
            is_despiked = holds is Holds.SMOOTH and is_mostly_kept(rows, after)
            if holds is Holds.OTHER:  # a derivative averages to nothing over the data's band
                self.first_band = _same_band(result, data, telling_band(after))
        # A bright pixel, but not the brightest, which may hold a cosmic ray.
        heights = band_mean(rows, self.first_band)
        live = np.flatnonzero(is_live(rows) & np.isfinite(heights))
        pick = live[np.argsort(heights[live])][live.size * 98 // 100] if live.size else 0
        row, column = divmod(int(pick), len(sampled.columns))
        self.first_pixel = Window.of_pixel(sampled.rows[row], sampled.columns[column])
        if is_despiked:
            self._open_on_largest_change()
        self.holds = holds or Holds.OTHER
        titles = self.holds.titles if self.pair else ("data",)
        self.titles = (titles[0], name, *titles[2:]) if name else titles

    def _open_on_largest_change(self) -> None:
        window, largest = thinned(self.cubes, self.first_window, None, _SIDE), 0.0
        for _, piece in window.pieces(self.data.length):
            before, after = (cube.read(piece) for cube in self.cubes)
            change = np.nan_to_num(np.abs(before - after))
            row, column, channel = np.unravel_index(np.argmax(change), change.shape)
            if change[row, column, channel] > largest:
                largest, self.first_band = change[row, column, channel], np.array([channel])
                self.first_pixel = Window.of_pixel(piece.rows[int(row)], piece.columns[int(column)])

    def spectra(self, pixel: Window) -> list[tuple[NDArray[Any], Floats]]:
        """Return x and the values, for each of the titles."""
        found = [(cube.x_at(pixel), cube.read(pixel)[0, 0]) for cube in self.cubes]
        if self.pair is None or self.holds is Holds.OTHER:
            return found
        return [(found[0][0], part) for part in self.pair.parts(found[0][1], found[1][1])]

    def images(self, window: Window, band: Indices) -> tuple[Window, list[Floats]]:
        """Return the pixels that were read, and their means over the band for each title."""
        bands = [band, *(_same_band(self.data, cube, band) for cube in self.cubes[1:])]
        spans = [range(int(each.min()), int(each.max()) + 1) for each in bands]
        for cube, span in zip(self.cubes, spans, strict=True):
            window = thinned([cube], window, span, _SIDE)
        found = np.empty((len(self.cubes), *window.shape))
        for image, cube, span, channels in zip(found, self.cubes, spans, bands, strict=True):
            for at, piece in window.pieces(len(span)):
                image[at] = band_mean(cube.read(piece, span), channels - span.start)
        if self.pair is None or self.holds is Holds.OTHER:
            return window, list(found)
        return window, list(self.pair.parts(found[0], found[1]))

    def table(self) -> tuple[Window, Floats]:
        """Return some of a table's rows, thinned to the size of an image."""
        window = thinned([self.data], self.first_window, None, _SIDE)
        channels = range(0, self.data.length, -(-self.data.length // (2 * _SIDE)))
        return window, self.data.read(window, channels)[:, 0]

    def statuses(self, window: Window) -> NDArray[Any]:
        if self.pair is None or self.pair.status is None:
            return np.full(window.shape, Status.OK)
        codes = np.expand_dims(self.pair.status, self.data.axis)
        return self.data.cut(codes, window, range(1))[..., 0]


def _same_band(own: Cube, other: Cube, band: Indices) -> Indices:
    if other.labels.x is own.labels.x and other.length == own.length:
        return band
    x = own.x[band]
    return channels_between(other.x, x.min(), x.max())


def channels_between(x: NDArray[Any], low: Any, high: Any) -> Indices:
    """Return the channels in a range of x, or else the nearest one."""
    inside = np.flatnonzero((x >= low) & (x <= high))
    placed = np.flatnonzero(np.isfinite(x))
    if inside.size or not placed.size:
        return inside if inside.size else np.zeros(1, np.intp)
    return placed[[np.argmin(np.abs(x[placed] - (low + (high - low) / 2)))]]
