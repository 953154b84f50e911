"""Filter images, which lie along the last two axes, in a tight frame of 3 x 3 cosines.

The frame has eight bands with steps of one pixel, eight with steps of three, and a coarse rest.
Each is shrunk by its own local power, and then afresh by the local power of that first result: an
empirical Wiener filter, as in Ghael, Sayeed and Baraniuk (1997).
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from ....base.array_types import Array, Floats
from ....base.arrays import at_least, beside, clamp, namespace
from ....base.fusion import elementwise

BANDS = 17
_SPAN = 4  # pixels on each side, for the analysis and again for the synthesis
_FIRST_BOX, _SECOND_BOX = 3, 1  # likewise, for the local power
_FILLS = 4
_LOUD = 9.0  # a variance over that of the pixels around, from which it would only spoil theirs
REACH = 1 + _FILLS + 4 * _SPAN + _FIRST_BOX + _SECOND_BOX + 1
_FAR_OUT = 3.0  # standard deviations of `loneliness`, from which a pixel is left alone
_CLEAR = 3.0  # a power over the noise's, from which the gain nears 1 sooner than Wiener's
_MIDDLE, _SLOPE, _BEND = 1 / 3, math.sqrt(1 / 6), math.sqrt(1 / 18)
_TINY = 1e-30

Three = tuple[Array, Array, Array]


def padded(image: Array, margin: int, repeats_edge: bool = True) -> Array:
    xp = namespace(image)
    for dim in (image.ndim - 2, image.ndim - 1):
        points = np.arange(image.shape[dim])
        places = np.pad(points, margin, "symmetric" if repeats_edge else "reflect")
        image = xp.take(image, beside(places, image), axis=dim)
    return image


def _cropped(image: Array, margin: int) -> Array:
    return image[..., margin : image.shape[-2] - margin, margin : image.shape[-1] - margin]


def _taps(image: Array, step: int, down: bool) -> Three:
    length = image.shape[-2 if down else -1] - 2 * step
    parts = (slice(k * step, k * step + length) for k in range(3))
    a, b, c = (image[..., part, :] if down else image[..., part] for part in parts)
    return a, b, c


@elementwise
def _sum(a: Array, b: Array, c: Array) -> Array:
    return a + b + c


def _box(image: Array, span: int, step: int = 1) -> Array:
    """Sum over 3 x 3 pixels, or 7 x 7 for a span of 3. The margin is lost."""
    for down in (True, False):
        threes = _sum(*_taps(image, step, down))
        if span == 3:
            before, _, after = _taps(threes, 2, down)
            threes = _sum(before, _taps(image, 3, down)[1], after)
        image = threes
    return image


@elementwise
def _split(a: Array, b: Array, c: Array) -> Three:
    outer = a + c
    return (outer + b) * _MIDDLE, (a - c) * _SLOPE, (outer - b - b) * _BEND


@elementwise
def _turned(mean: Array, slope: Array, bend: Array) -> Three:
    """Return what `_split`'s transpose gives to a, b and c."""
    mean, slope, bend = mean * _MIDDLE, slope * _SLOPE, bend * _BEND
    outer = mean + bend
    return outer + slope, mean - bend - bend, outer - slope


def _nine(image: Array, step: int) -> list[Array]:
    return [
        band
        for half in _split(*_taps(image, step, True))
        for band in _split(*_taps(half, step, False))
    ]


def _joined(three: list[Array], step: int, down: bool) -> Array:
    parts = zip(_turned(*three), (2, 1, 0), strict=True)
    return _sum(*(_taps(part, step, down)[k] for part, k in parts))


def _from_nine(bands: list[Array], step: int) -> Array:
    return _joined([_joined(bands[k : k + 3], step, False) for k in (0, 3, 6)], step, True)


def analysed(image: Array, box: int) -> list[Array]:
    """Return the bands, with the margins that a box and then `_synthesised` take."""
    low, *fine = _nine(padded(image, 2 * _SPAN + box), 1)
    return [*(_cropped(band, 6) for band in fine), *_nine(low, 3)]


def _synthesised(bands: list[Array]) -> Array:
    return _from_nine([_from_nine(bands[8:], 3), *bands[:8]], 1)


def band_variances(variance: Array) -> list[Array]:
    """Return those of independent pixels, with the margins that `_synthesised` takes."""
    fine = _box(padded(variance, 2 * _SPAN), 1) / 81
    return [_cropped(fine, 6)] * 8 + [_box(fine, 1, 3) / 81] * 9


def _shrunk(rule: Callable[..., Array], *parts: Iterator[Array] | list[Array]) -> Array:
    return _synthesised([rule(*each) for each in zip(*parts, strict=True)])


@elementwise
def _by_excess(band: Array, power: Array, variance: Array) -> Array:
    noise = variance * (2 * _FIRST_BOX + 1) ** 2
    return band * (1 - noise / namespace(band).maximum(power, noise))


@elementwise
def _by_wiener(band: Array, power: Array, variance: Array) -> Array:
    ratio = clamp(power / (variance * (2 * _SECOND_BOX + 1) ** 2), 0.0, 1e9)
    return band * (1 - 1 / (1 + ratio * (1 + ratio / _CLEAR)))


def filtered(image: Array, variance: Array, factors: Floats) -> Array:
    """`factors` are `Neighbours.bands`."""
    pairs = zip(band_variances(variance), factors.tolist(), strict=True)
    variances = [each * factor + _TINY for each, factor in pairs]
    bands = analysed(image, _FIRST_BOX)
    powers = (_box(band * band, _FIRST_BOX) for band in bands)
    bands_within = [_cropped(band, _FIRST_BOX) for band in bands]
    pilot = _shrunk(_by_excess, bands_within, powers, variances)
    powers = (_box(band * band, _SECOND_BOX) for band in analysed(pilot, _SECOND_BOX))
    return _shrunk(_by_wiener, bands_within, powers, variances)


def loneliness(image: Array, smooth: Array, variance: Array) -> Array:
    """Return how far each pixel is from the eight around it, squared. Noise gives about 1."""
    lines = _taps(padded(smooth, 1, repeats_edge=False), 1, True)
    ring = [tap for line in lines for tap in _taps(line, 1, False)]
    # Opposite neighbours predict the middle whatever the slope. In a rough image they disagree.
    guesses = [(ring[k] + ring[8 - k]) / 2 for k in range(4)]
    mean = reduce(operator.add, guesses) / 4
    spread = reduce(operator.add, ((each - mean) ** 2 for each in guesses)) * (3 / 4)
    far: Array = (image - mean) ** 2 / namespace(image).maximum(variance, spread)
    return far


def fading(loneliness: Array, images: int) -> Array:
    """Return 1 up to what noise gives as the sum over so many images, and soon nothing beyond."""
    share = 1 / at_least(loneliness / (images + _FAR_OUT * (math.sqrt(2 * images) + 1)), 1.0)
    return (share * share) * (share * share)


def usable(variance: Array) -> Array:
    """Return 1 where a pixel has scores that are fit to be mixed with its neighbours', else 0."""
    xp = namespace(variance)
    live = xp.astype(variance > 0, variance.dtype)
    precision = _box(padded(live / at_least(variance, _TINY), 1), 1)
    return live * xp.astype(variance * precision < _LOUD * _box(padded(live, 1), 1), live.dtype)


def filled(image: Array, known: Array, far: float = 0.0) -> Array:
    """Give the other pixels the mean of their known neighbours, so that a hole is no edge."""
    xp, image = namespace(image), image * known
    for _ in range(_FILLS):
        count = _box(padded(known, 1), 1)
        image = xp.where(known > 0, image, _box(padded(image, 1), 1) / at_least(count, 1.0))
        known = xp.astype(count > 0, known.dtype)
    return xp.where(known > 0, image, far)


def within(band: Array, like: Array) -> Array:
    """Take off whatever margin it has over an image."""
    return _cropped(band, (band.shape[-1] - like.shape[-1]) // 2)
