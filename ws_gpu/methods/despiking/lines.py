"""Tell narrow lines from rays by where they fall.

Rays fall anywhere, and one may cross a few pixels in a straight track. What comes at one channel
far more often than at the others, or in a patch of pixels, is a line.
"""

from __future__ import annotations

import numpy as np

from ...base.array_types import Floats, Indices

_TRACK = 3  # pixels that one ray may cross at one channel
_SURELY = 5.0  # standard deviations
_TALLER = 3.0  # than a channel's lines, from which an event there is a ray all the same
_SPREAD = 3  # channels on each side, which a line's flanks and shifts reach


def ceilings(
    pixels: Indices, channels: Indices, heights: Floats, shape: tuple[int, ...], n: int
) -> Floats:
    """Return for each channel the height up to which an event is a line; 0 where there are none.

    Each event has its series' place in the flattened `shape`, its channel and its height.
    """
    series, order = int(np.prod(shape)), np.argsort(channels, kind="stable")
    pixels, channels, heights = pixels[order], channels[order], heights[order]
    starts, stops = (np.searchsorted(channels, np.arange(n) + k) for k in (-1, 2))
    hits = stops - starts  # within a channel of each
    usual = np.mean(np.minimum(hits, 3 * np.median(hits) + 3))
    limit = usual + max(_SURELY * np.sqrt(usual * min(_TRACK, 1 + series / 16)), _TRACK)
    is_line = hits > min(limit, max(series / 2, 1))
    found = np.zeros(n)
    for channel in np.flatnonzero(is_line):
        own = np.sort(heights[starts[channel] : stops[channel]])
        found[channel] = own[-min(own.size, 2 + int(usual + 3 * np.sqrt(usual)))]  # below the rays
    if len(shape) == 2:
        in_patch = _in_patches(pixels, channels, shape[1], n)
        np.maximum.at(found, channels[in_patch], heights[in_patch])
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(found, _SPREAD), 2 * _SPREAD + 1)
    return np.asarray(_TALLER * windows.max(axis=1))


def _in_patches(pixels: Indices, channels: Indices, columns: int, n: int) -> Indices:
    """Return the events that have their like in a neighbour along both axes of the map."""
    row, column = np.divmod(pixels.astype(np.int64), columns)
    across, down = n + 2, (n + 2) * (columns + 1)
    keys = row * down + column * across + channels
    ranked = np.append(np.sort(keys), np.iinfo(np.int64).max)

    def has(step: int) -> Indices:
        return np.asarray(ranked[np.searchsorted(ranked, keys + step - 1)] <= keys + step + 1)

    return np.flatnonzero((has(across) | has(-across)) & (has(down) | has(-down)))
