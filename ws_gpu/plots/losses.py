"""Search what was removed from a map for signal, in any band.

A faint source is below the noise in each point. So what was removed is summed over patches of
pixels and windows of channels, of several sizes, and each pixel gets the most significant sum.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats, Indices
from ..base.optional import require
from .cube import mean_of

_SIDES = (3, 5, 7)  # of the patches
REACH = max(_SIDES) // 2
_BINS = 1024  # at most, to a series
_CLIP = 4.0  # σ, so that one cosmic ray cannot pass for a patch
_SIGMA = 1.4826  # over the median deviation of normal noise
Singles = NDArray[np.float32]


class Losses(NamedTuple):
    """Images, in standard deviations, of the largest sums and of the channels that they span."""

    score: Floats
    first: Indices
    last: Indices


def bin_width(length: int) -> int:
    return max(min(2, length), -(-length // _BINS))


def chance(series: int, length: int) -> float:
    """Return a score that noise hardly reaches anywhere in a map, with room for long tails."""
    return math.sqrt(2 * math.log(2 * series * length)) + 1


def binned(before: Floats, removed: Floats) -> Singles:
    """Return what was removed in bins of channels, over the noise of each series' own data."""
    length = before.shape[-1]
    # A mean, since sparse counts have a median step of 0.
    noise = mean_of(np.abs(np.diff(before)), -1)[..., None] * math.sqrt(math.pi) / 2
    with np.errstate(all="ignore"):
        scaled = (removed / noise).astype(np.float32)
    scaled[~np.isfinite(scaled)] = 0
    return _summed(scaled, bin_width(length))


def search(bins: Singles, live: NDArray[np.bool_], length: int) -> tuple[Losses, Losses]:
    """Return the losses of single pixels, and those of patches. `bins` is (rows, columns, bins)."""
    alone, together = (
        Losses(np.zeros(live.shape), np.zeros(live.shape, np.intp), np.zeros(live.shape, np.intp))
        for _ in range(2)
    )
    if not live.any():
        return alone, together
    # What all pixels lose is no source, and some channels are noisier than others.
    some = bins[live][:: np.count_nonzero(live) // 700 + 1]
    centre = np.median(some, axis=0)
    spread = np.maximum(_SIGMA * np.median(np.abs(some - centre), axis=0), np.float32(0.7))
    bins = (bins - centre) / spread * live[..., None]
    clipped, width = np.clip(bins, -_CLIP, _CLIP), bin_width(length)
    counts = {side: np.maximum(pooled(live.astype(np.float32), side), side**-2) for side in _SIDES}
    while True:
        _keep_largest(alone, _paired(bins), live, width, length)
        windows = _paired(clipped)
        for side, count in counts.items():
            sums = pooled(windows, side)
            sums *= (side / np.sqrt(count))[..., None]
            _keep_largest(together, sums, live, width, length)
        if bins.shape[-1] <= 2:
            return alone, together
        bins, clipped, width = _summed(bins, 3), _summed(clipped, 3), 3 * width


def narrowed(removed: Floats, channels: Indices) -> Indices:
    """Return the stretch of these channels that lost most. Clipping blurs that of a strong line."""
    sums = np.concatenate([[0], np.cumsum(np.nan_to_num(removed[channels]))])
    widths = np.unique(np.geomspace(1, channels.size, 16).round().astype(int))
    sizes = [np.abs(sums[width:] - sums[:-width]) / math.sqrt(width) for width in widths]
    best = int(np.argmax([each.max() for each in sizes]))
    return channels[np.argmax(sizes[best]) :][: widths[best]]


def pooled(images: NDArray[Any], side: int) -> NDArray[Any]:
    """Return the means of square patches, with zeros beyond the edges."""
    filters = require("scipy.ndimage", "all")
    return np.asarray(filters.uniform_filter(images, side, mode="constant", axes=(0, 1)))


def _summed(values: Singles, width: int) -> Singles:
    sums = values[..., ::width].copy()
    for offset in range(1, width):
        part = values[..., offset::width]
        sums[..., : part.shape[-1]] += part
    sums *= np.float32(width**-0.5)
    return sums


def _paired(bins: Singles) -> Singles:
    """Let the windows overlap, or a line on the edge of two would be halved."""
    return bins if bins.shape[-1] < 2 else (bins[..., 1:] + bins[..., :-1]) * np.float32(0.5**0.5)


def _keep_largest(
    found: Losses, sums: Singles, live: NDArray[np.bool_], width: int, length: int
) -> None:
    sizes = np.abs(sums)
    # Noise that neighbours share adds up faster than the square root.
    some = sizes[..., :: sizes.shape[-1] // 16 + 1][live]
    best = sizes.argmax(axis=-1)
    score = np.take_along_axis(sizes, best[..., None], -1)[..., 0]
    score = score / max(_SIGMA * float(np.median(some)), 1.0)
    better = live & (score > found.score)
    found.score[better] = score[better]
    found.first[better] = best[better] * width
    found.last[better] = np.minimum((best[better] + 2) * width, length) - 1
