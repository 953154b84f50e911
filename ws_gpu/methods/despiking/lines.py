"""Tell narrow lines from rays by where they fall.

Rays fall anywhere, and one may cross several pixels in a straight track. What comes at one channel
far more often than at the others, or in a patch of pixels, is a line.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats, Indices

_LEAST_EXCESS = 3  # events at a channel, over the usual number
_SURELY = 7.0  # standard deviations of that number
TRACK = 5  # series in a row that one ray may strike
_IN_A_PATCH = 3  # of a pixel's eight neighbours; a straight track has two
_TALLER = 3.0  # than a channel's lines, from which an event there is a ray all the same
_SPREAD = 3  # channels on each side, which a line's flanks and shifts reach
_NEARLY_ALL, _MANY = 0.75, 16  # a share of the series, and a number: either leaves no doubt
_BY_CHANCE = 0.05  # patches of rays, in a map


class Events(NamedTuple):
    pixels: Indices  # places in the flattened map
    channels: Indices
    heights: Floats


def ceilings(events: Events, sides: tuple[int, ...], series: int, n: int) -> Floats:
    """Return for each channel the height up to which an event is a line, or 0.

    There are two rows: where it may be one, and where it surely is. The events are those of so many
    `series`, out of a map with these `sides`.
    """
    sides, in_patch = tuple(size for size in sides if size > 1), np.zeros(events.pixels.size, bool)
    if len(sides) == 2:
        has = _finder(events, sides[1], n)
        around = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
        in_patch = np.sum([has(*step) for step in around], axis=0) >= _in_a_patch(events, series, n)
        counts = in_patch | ~np.any([has(*step) for step in around[:4]], axis=0)  # a track once
        events, in_patch = Events(*(each[counts] for each in events)), in_patch[counts]
    order = np.argsort(events.channels, kind="stable")
    starts, stops = (np.searchsorted(events.channels[order], np.arange(n) + k) for k in (0, 2))
    hits = stops - starts  # at a channel or the next
    usual = np.mean(np.minimum(hits, 3 * np.median(hits) + 3))
    limit = usual + max(_SURELY * np.sqrt(usual), _LEAST_EXCESS)
    is_common = hits > min(limit, max(series / 2 - 1, 1))
    has_patch = np.bincount(events.channels[in_patch], minlength=n) > 0
    found = np.zeros((2, n))
    for channel in np.flatnonzero(is_common | has_patch):
        own = order[starts[channel] : stops[channel]]
        # The tallest may be rays that fell on the line.
        rays = 1 + int(usual + 3 * np.sqrt(usual)) if is_common[channel] else 1
        heights = np.sort(events.heights[own if is_common[channel] else own[in_patch[own]]])
        rays = max(rays, min(TRACK, heights.size // 3))
        height = heights[-min(heights.size, rays + 1)]
        is_sure = has_patch[channel] or hits[channel] >= min(
            _NEARLY_ALL * series, 2 * limit + _MANY
        )
        found[:, channel] = height, height * is_sure
        if has_patch[channel]:  # a small, bright patch may lie among many rays
            patch = np.sort(events.heights[own[in_patch[own]]])
            found[:, channel] = max(height, float(np.median(patch)))
    padded = np.pad(found, ((0, 0), (_SPREAD, _SPREAD)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _SPREAD + 1, axis=1)
    return np.asarray(_TALLER * windows.max(axis=2))


def _in_a_patch(events: Events, series: int, n: int) -> int:
    """Return how many of eight neighbours must have an event's like, for it to be no chance."""
    usual = float(np.median(np.bincount(events.channels, minlength=n)))
    around, count = 8 * 3 * usual / series, _IN_A_PATCH
    while usual * n * around**count / math.factorial(count) > _BY_CHANCE and count < 8:
        count += 1
    return count


def _finder(events: Events, columns: int, n: int) -> Callable[[int, int], NDArray[np.bool_]]:
    """Return what marks the events that have their like so many rows and columns away."""
    row, column = np.divmod(events.pixels.astype(np.int64), columns)
    across, down = n + 2, (n + 2) * (columns + 1)
    keys = row * down + column * across + events.channels
    ranked = np.append(np.sort(keys), np.iinfo(np.int64).max)

    def has(rows: int, columns: int) -> NDArray[np.bool_]:
        wanted = keys + rows * down + columns * across
        return np.asarray(ranked[np.searchsorted(ranked, wanted - 1)] <= wanted + 1)

    return has
