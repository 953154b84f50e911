"""Narrow features that few series have at their channel, and whether the next series continue them.

They are measured on the series themselves. Components learn some of a line that moves, and of a
ray that is too wide to be found, so the rest shows neither as it is.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...backends.protocol import Backend
from ...base.array_types import Array, Floats
from ...base.arrays import (
    as_float64,
    at_least,
    beside,
    clamp,
    median,
    namespace,
    replace_rows,
    take_along,
)
from ...base.optional import require
from .lines import TRACK, Events, ceilings
from .record import Fates
from .tips import NOTED, tallest_around, tallest_of, tips_of

WIDTH = 3 * NOTED  # of a series' notes: the features' heights, their channels, and 1 if like a ray
_QUARTILE = 0.6745  # of Gaussian noise
_STANDS_OUT, _FAR_OUT = 6.0, 10.0  # standard deviations
_ABRUPT = 1 / 3  # of its height, a step; a line under about four points wide has one too
_PACE, _ALIKE = (
    4,
    2.0,
)  # from one series to the next, a line's channels; and the factor on its height
_FEWEST = 2 * TRACK  # series that a moving line runs through
_MOVES = 1.0  # the standard deviation of its channel; a track's tip stays within a channel


def heights_of(y: Array) -> Array:
    """Sum the rise over three points, so that it does not matter where between them a line lies."""
    xp = namespace(y)
    padded = xp.concat([*[y[:, :1]] * 4, y, *[y[:, -1:]] * 4], axis=1)
    sums = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return sums[:, 3:-3] - 0.5 * (sums[:, :-6] + sums[:, 6:])


def usual_in(sample: Floats) -> Floats:
    """Return each channel's median height, and its spread, for rows that lack no point.

    The spread is the upper half's, since a line gives its neighbours negative heights.
    """
    middle, upper = np.percentile(heights_of(sample), [50, 75], axis=0)
    spread = (upper - middle) / _QUARTILE
    return np.array([middle, np.maximum(spread, np.median(spread))])  # few counts leave many at 0


def noted(backend: Backend, y: Array, usual: Floats, least: float) -> Array:
    """Return the notes on rows that lack no point. A feature is higher than `least`."""
    xp, (middle, spread) = namespace(y), usual
    heights = heights_of(y)
    notes = beside(np.zeros(WIDTH), y) + xp.zeros_like(y[:, :1], dtype=xp.float64)
    stands_out = heights > beside(middle + np.maximum(_STANDS_OUT * spread, least), y)
    if not (rows := backend.positions(xp.any(stands_out, axis=1))).shape[0]:
        return notes
    y, heights, stands_out = (xp.take(each, rows, axis=0) for each in (y, heights, stands_out))
    heights = as_float64(heights) - beside(middle, y)
    white = heights / beside(np.maximum(spread, 1e-100), y)
    size = median(xp.abs(white), xp.ones_like(stands_out))[:, None] / _QUARTILE
    white = white / at_least(size, 1.0)  # a bright series is noisier than the usual one
    stands_out = stands_out & (white > _STANDS_OUT)
    tallest, channels = tallest_of(tips_of(xp.where(stands_out, heights, 0.0)))
    places = clamp(channels[:, :, None] + beside(np.arange(-7, 8), channels), 0, y.shape[1] - 1)
    around = xp.reshape(take_along(y, xp.reshape(places, (y.shape[0], -1))), places.shape)
    steps = xp.max(xp.abs(xp.diff(around, axis=2)), axis=2)
    is_abrupt = steps > _ABRUPT * (xp.max(around, axis=2) - xp.min(around, axis=2))
    # A series that is only brighter than the rest has more of their lines.
    is_far = take_along((white > _FAR_OUT) & (heights > beside(np.abs(middle), y)), channels)
    own = xp.concat([tallest, as_float64(channels), as_float64(is_abrupt & is_far)], axis=1)
    found: Array = replace_rows(notes, rows, own)
    return found


def fates(notes: Floats, sides: tuple[int, ...], n: int) -> Fates:
    """`notes` has a row for each series of a map with these `sides`."""
    pixels, places = np.nonzero(notes[:, :NOTED])
    events = Events(pixels, notes[pixels, NOTED + places].astype(np.intp), notes[pixels, places])
    is_moving = _is_moving(events, sides, n)
    is_lone = ~is_moving & (notes[pixels, 2 * NOTED + places] > 0)
    is_lone &= events.heights > ceilings(events, sides, len(notes), n)[0, events.channels]
    keys = _keys(events.heights, events.channels)
    return Fates(np.unique(keys[is_moving]), np.unique(keys[is_lone]))


def _is_moving(events: Events, sides: tuple[int, ...], n: int) -> NDArray[np.bool_]:
    """Join like events of neighbouring series into chains, and mark the long ones that move."""
    if not (count := events.pixels.size):
        return np.zeros(0, bool)
    sides = tuple(size for size in sides if size > 1)
    reach = 2 if len(sides) == 1 else 1  # with no way around, one series may be stepped over
    room = (*(size + reach for size in sides), n + reach * _PACE)  # so that no step wraps around
    keys = np.ravel_multi_index((*np.unravel_index(events.pixels, sides), events.channels), room)
    order, links = np.argsort(keys), []
    for step in product(range(-reach, reach + 1), repeat=min(len(sides), 2)):
        if (ahead := int(np.dot(step[::-1], np.cumprod(room[::-1])[: len(step)]))) <= 0:
            continue
        for side in (-1, 0):
            other = order[np.clip(np.searchsorted(keys[order], keys + ahead) + side, 0, count - 1)]
            is_near = np.abs(keys[other] - keys - ahead) <= _PACE * max(map(abs, step))
            is_like = np.abs(np.log(events.heights[other] / events.heights)) < np.log(_ALIKE)
            own = np.flatnonzero(is_near & is_like)
            links.append((own, other[own]))
    ends = np.concatenate(links, axis=1)
    sparse, csgraph = (require(name, "all") for name in ("scipy.sparse", "scipy.sparse.csgraph"))
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    chain = csgraph.connected_components(graph, directed=False)[1]
    size = np.bincount(chain)
    offsets = events.channels - (np.bincount(chain, events.channels) / size)[chain]
    moves = np.bincount(chain, offsets**2) > _MOVES**2 * size
    return np.asarray((moves & (size >= _FEWEST))[chain])


def among(notes: Array, keys: Floats) -> Array:
    """Mark the noted features that have one of the keys."""
    xp, own = namespace(notes), _keys(notes[:, :NOTED], notes[:, NOTED : 2 * NOTED])
    ranked, flat = beside(np.append(keys, np.inf), own), xp.reshape(own, (-1,))
    return xp.reshape(xp.take(ranked, xp.searchsorted(ranked, flat), axis=0) == flat, own.shape)


def placed(notes: Array, keys: Floats, n: int, reach: int) -> Array:
    """Return those features' heights, at the points within `reach` of them."""
    xp, points = namespace(notes), beside(np.arange(n, dtype=float), notes)
    heights = xp.where(among(notes, keys), as_float64(notes[:, :NOTED]), 0.0)
    channels = as_float64(notes[:, NOTED : 2 * NOTED])
    tips = 0.0 * points * heights[:, :1]
    for k in range(NOTED):
        tips = tips + xp.where(points == channels[:, k : k + 1], heights[:, k : k + 1], 0.0)
    return tallest_around(tips, reach)


def _keys(heights: Array, channels: Array) -> Array:
    """A batch does not know where its series lie, so a feature goes by its height and channel.

    The height is a float32, which leaves room for the channel in the further digits.
    """
    return as_float64(heights) * (1 + as_float64(channels) * 2.0**-48)
