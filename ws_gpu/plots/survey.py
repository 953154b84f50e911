"""One pass over a map and its result, tile by tile, for the images of a report."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats, Indices
from ..base.status import Status
from . import losses
from .bands import band_mean, telling_band
from .comparison import Comparison, Holds, Parts
from .cube import Window, is_live, mean_of
from .subject import Labels

_TILE = 56  # pixels along a side
_CELLS = 400  # along a side of an image, about as many as a panel has dots


class Spot(NamedTuple):
    """Where most was lost."""

    score: float
    pixel: Window
    channels: Indices
    side: int  # of the patch


class Survey(NamedTuple):
    """Small copies only, so that the files may be closed. A cell holds `steps` pixels."""

    labels: Labels
    holds: Holds
    shape: tuple[int, int]  # of the map, with any planes below each other
    steps: tuple[int, int]
    band: Indices
    images: Parts  # of the band
    means: Parts  # the mean spectra
    overall: Floats  # in any band: the largest loss in σ, or else the mean baseline
    chance: float  # the loss that noise may reach
    doubtful: NDArray[np.bool_]
    doubts: int  # series
    spot: Spot | None
    spot_at: tuple[int, int]  # in the images
    spot_index: list[int]  # in the λ map
    spot_spectra: Parts | None


class Cells:
    """Gathers pixels into an image of bounded size."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.steps = -(-shape[0] // _CELLS), -(-shape[1] // _CELLS)
        size = -(-shape[0] // self.steps[0]), -(-shape[1] // self.steps[1])
        self.sums, self.counts = np.zeros(size), np.zeros(size)
        self.largest = np.full(size, np.nan)

    def add(self, top: int, left: int, values: NDArray[Any]) -> None:
        rows, columns = np.nonzero(np.isfinite(values))
        at = (top + rows) // self.steps[0], (left + columns) // self.steps[1]
        present = values[rows, columns].astype(float)
        np.add.at(self.sums, at, present)
        np.add.at(self.counts, at, 1.0)
        np.fmax.at(self.largest, at, present)

    @property
    def mean(self) -> Floats:
        return self.sums / np.where(self.counts > 0, self.counts, np.nan)


def survey(pair: Comparison, sample: Floats | None = None) -> Survey:
    """Look at every point once. The band is chosen from `sample`, which has series as rows."""
    data, whole = pair.data, pair.data.whole
    height, width = whole.shape
    shape = data.planes * height, width
    if sample is None:
        thin = Window(whole.rows[:: height // 16 + 1], whole.columns[:: width // 16 + 1])
        sample = data.read(thin).reshape(-1, data.length)
    found = _Gathering(pair, shape, telling_band(sample))
    for plane in range(data.planes):
        for rows, columns in itertools.product(_cuts(height), _cuts(width)):
            found.add(Window(rows, columns, plane))
    chance = losses.chance(shape[0] * shape[1], data.length)
    # A patch comes first, as the largest loss of a single pixel is often a cosmic ray.
    spot = next((s for s in reversed(found.spots) if s is not None and s.score > chance), None)
    pixel = Window.of_pixel(0, 0) if spot is None else spot.pixel
    spectra = None
    if spot is not None:
        spectra = _spectra_at(pair, spot)
        spot = spot._replace(channels=losses.narrowed(spectra.removed, spot.channels))
    return Survey(
        labels=data.labels._replace(x=None if data.labels.x is None else np.array(data.labels.x)),
        holds=pair.holds,
        shape=shape,
        steps=found.overall.steps,
        band=found.band,
        images=Parts(*(image.mean for image in found.images)),
        means=Parts(*(found.sums / np.where(found.counts > 0, found.counts, np.nan))),
        overall=found.overall.largest if pair.holds is Holds.SMOOTH else found.overall.mean,
        chance=chance,
        doubtful=found.doubtful.largest > 0,
        doubts=int(found.doubtful.sums.sum()),
        spot=spot,
        spot_at=(pixel.plane * height + pixel.rows[0], pixel.columns[0]),
        spot_index=data.place(pixel),
        spot_spectra=spectra,
    )


class _Gathering:
    def __init__(self, pair: Comparison, shape: tuple[int, int], band: Indices) -> None:
        self.pair, self.band, self.length = pair, band, pair.data.length
        self.images = [Cells(shape) for _ in Parts._fields]
        self.overall, self.doubtful = Cells(shape), Cells(shape)
        self.sums, self.counts = np.zeros((2, len(Parts._fields), self.length))
        self.spots: list[Spot | None] = [None, None]  # of single pixels, and of patches

    def add(self, tile: Window) -> None:
        pair, searches = self.pair, self.pair.holds is Holds.SMOOTH
        wide = _grown(tile, pair.data.whole, losses.REACH * searches)
        top, left = tile.rows[0] - wide.rows[0], tile.columns[0] - wide.columns[0]
        core = slice(top, top + len(tile.rows)), slice(left, left + len(tile.columns))
        is_core, live = np.zeros((2, *wide.shape), bool)
        is_core[core] = True
        images, overall = np.empty((len(self.images), *wide.shape)), np.empty(wide.shape)
        count = -(-self.length // losses.bin_width(self.length)) * searches
        bins = np.empty((*wide.shape, count), np.float32)
        for at, piece in wide.pieces(self.length):
            parts = pair.parts(pair.data.read(piece), pair.result.read(piece))
            live[at] = is_live(parts.before)
            counted = (live[at] & is_core[at])[..., None]
            for k, part in enumerate(parts):
                images[k][at] = band_mean(part, self.band)
                present = np.isfinite(part) & counted
                self.sums[k] += part.sum(axis=(0, 1), where=present)
                self.counts[k] += present.sum(axis=(0, 1))
            if searches:
                bins[at] = losses.binned(parts.before, parts.removed)
            else:
                overall[at] = mean_of(parts.removed, -1)
        if searches:
            alone, together = losses.search(bins, live, self.length)
            overall = np.maximum(alone.score, together.score)
            for k, each in enumerate((alone, together)):
                self._note(k, each, is_core, wide)
        corner = tile.plane * len(pair.data.whole.rows) + tile.rows[0], tile.columns[0]
        for cells, image in zip([*self.images, self.overall], [*images, overall], strict=True):
            cells.add(*corner, np.where(live, image, np.nan)[core])
        if pair.status is not None:
            codes = pair.data.cut(np.expand_dims(pair.status, pair.data.axis), tile, range(1))
            self.doubtful.add(*corner, codes[..., 0] == Status.DOUBTFUL)

    def _note(self, k: int, found: losses.Losses, is_core: NDArray[np.bool_], wide: Window) -> None:
        row, column = at = divmod(int(np.argmax(found.score * is_core)), len(wide.columns))
        if (best := self.spots[k]) is None or found.score[at] > best.score:
            pixel = Window.of_pixel(wide.rows[row], wide.columns[column], wide.plane)
            channels = np.arange(found.first[at], found.last[at] + 1)
            self.spots[k] = Spot(float(found.score[at]), pixel, channels, 1 + 2 * k)


def _spectra_at(pair: Comparison, spot: Spot) -> Parts:
    patch = _grown(spot.pixel, pair.data.whole, spot.side // 2)
    parts = pair.parts(pair.data.read(patch), pair.result.read(patch))
    return Parts(*(mean_of(part[is_live(parts.before)], 0) for part in parts))


def _cuts(size: int) -> list[range]:
    """Cut evenly, since a sliver of a tile has too few pixels to show its noise."""
    count = -(-size // _TILE)
    return [range(k * size // count, (k + 1) * size // count) for k in range(count)]


def _grown(window: Window, whole: Window, by: int) -> Window:
    rows, columns = (
        range(max(part.start - by, 0), min(part.stop + by, len(every)))
        for part, every in ((window.rows, whole.rows), (window.columns, whole.columns))
    )
    return Window(rows, columns, window.plane)
