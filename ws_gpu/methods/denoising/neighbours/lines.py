"""Find lines that stand out only when a few neighbouring pixels are summed.

The rest is pooled over about 25 pixels, and over five scales along the spectrum. Where that is far
out, the pixels around keep the projection of their lightly pooled rest on three Hermite functions:
a line's height, shift and width. Images are (height, width, channels) and float32.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from ....backends.protocol import Backend
from ....base.array_types import AnyArray, Array, Floats
from ....base.arrays import at_least, beside, namespace, replace_rows
from ....base.fusion import elementwise
from ...selectors.noise import running_mean
from ..common import Common, longer_tail
from .record import LINES, PER_LINE

_BOXES, _AROUND = 3, 2  # of 3 x 3 pixels, that are pooled in turn; pixels around a find
REACH = _BOXES + _AROUND
_SCALES = 5
_FAR_OUT = 5.5
_OWN = 4.0  # a pixel's weight over its neighbour's, each way; with less, a star's line would fade
APART = 2.0  # times the sum of their widths, within which two finds are one line


def usual_level(common: Common) -> Floats:
    """Return the level by which lines are measured. Unlike the noise's, it has no jumps."""
    return np.asarray(running_mean(common.level**-2.0, min(4, common.level.size)) ** -0.5)


def _shifts(image: Array, dim: int, span: int) -> list[Array]:
    """Beyond its edges, the image is 0."""
    xp, size = namespace(image), image.shape[dim]

    def part(whole: AnyArray, start: int, count: int) -> Array:
        found: Array = whole[(*(slice(None),) * dim, slice(start, start + count), ...)]
        return found

    margin = [xp.zeros_like(part(image, 0, 1))] * span
    wide = xp.concat([*margin, image, *margin], axis=dim)
    return [part(wide, start, size) for start in range(2 * span + 1)]


def _blurred(image: Array, dim: int, middle: float = 1.0) -> Array:
    if not isinstance(image, np.ndarray):
        before, _, after = _shifts(image, dim, 1)
        return image * middle + after + before
    total = image * middle  # on the host, this spares a copy
    lines, sums = np.moveaxis(image, dim, 0), np.moveaxis(total, dim, 0)
    sums[:-1] += lines[1:]
    sums[1:] += lines[:-1]
    return total


def pooled(rest: Array, weights: Array) -> Iterator[Array]:
    """Yield the sums at each scale; they have every 2^scale-th channel. `rest` is weighted."""
    xp, squares = namespace(rest), _pooled_variance(weights)
    for dim in (0, 1) * _BOXES:
        rest = _blurred(rest, dim)
    rest = rest / xp.sqrt(at_least(squares, 1e-30))
    for _ in range(_SCALES):
        yield (rest := _blurred(rest, 2, 2.0))
        rest = rest[:, :, ::2]


def profiles(common: Common) -> Iterator[Floats]:
    """Yield how the noise in `pooled` varies along the spectrum, from the jumps in its level."""
    squares, taps = (usual_level(common) / common.level) ** 2, np.ones(1)
    for scale in range(_SCALES):
        gap = np.zeros(2**scale - 1)
        taps = np.convolve(taps, np.concatenate([[1], gap, [2], gap, [1]]))
        sums = np.convolve(squares, taps**2)[taps.size // 2 :][: squares.size]
        yield np.sqrt(sums[:: 2**scale])


def _pooled_variance(weights: Array) -> Array:
    taps = reduce(np.convolve, [np.ones(3)] * _BOXES) ** 2
    for dim in (0, 1):
        parts = zip(_shifts(weights, dim, _BOXES), taps.tolist(), strict=True)
        weights = reduce(namespace(weights).add, (part * tap for part, tap in parts))
    return weights


def found_in(
    backend: Backend, common: Common, spreads: list[Floats], rest: Array, weights: Array
) -> Array:
    """Return the `LINE_NOTES` of all pixels, as rows."""
    xp, (height, width, n) = namespace(rest), rest.shape
    notes = beside(np.zeros(LINES * PER_LINE, np.float32), rest) + 0 * weights
    notes = xp.reshape(notes, (height * width, -1))
    strengths, centres, widths = [], [], []
    for scale, sums in enumerate(pooled(rest, weights)):
        limit, spread = (
            beside(each.astype(np.float32), rest)
            for each in (limit_at(common, spreads[scale], scale), spreads[scale])
        )
        flat = xp.reshape(sums, (height * width, -1))
        tallest = xp.maximum(xp.max(flat, axis=0), -xp.min(flat, axis=0))
        if (columns := backend.positions(tallest > limit)).shape[0]:
            size = xp.abs(xp.take(sums, columns, axis=2))
            limit, spread = (xp.take(each, columns, axis=0) for each in (limit, spread))
            strengths.append(xp.where(size > limit, size / spread, 0.0))
            centres.append(xp.astype(columns, xp.float32) * 2.0**scale)
            widths.append(xp.full_like(centres[-1], width_at(scale)))
    if not strengths:
        return notes
    strength = xp.concat(strengths, axis=2)
    for dim in (0, 1):
        strength = reduce(xp.maximum, _shifts(strength, dim, _AROUND))
    strength = xp.reshape(strength, (height * width, -1))
    rows = backend.positions(xp.max(strength, axis=1) > 0)
    light, weights = (_blurred(_blurred(each, 0, _OWN), 1, _OWN) for each in (rest, weights))
    light = xp.reshape(light / at_least(weights, 1e-30), (-1, n))
    light, strength = (xp.take(each, rows, axis=0) for each in (light, strength))
    gain = beside(((usual_level(common) / common.level) ** 2).astype(np.float32), rest)
    found = _strongest(light, gain, strength, xp.concat(centres, axis=0), xp.concat(widths, axis=0))
    whole: Array = replace_rows(notes, rows, found)
    return whole


def width_at(scale: int) -> float:
    return math.sqrt((4 ** (scale + 1) - 1) / 6)


def fitted(common: Common, rest: Floats, centre: float, width: float) -> Floats:
    """Return the line in one weighted rest, on the host and in y's units."""
    level = usual_level(common)
    shapes = np.array(_shapes(np.arange(rest.size, dtype=float), np.array(centre), np.array(width)))
    normal = shapes * (level / common.level) ** 2 @ shapes.T
    return np.asarray(np.linalg.lstsq(normal, shapes @ rest)[0] @ shapes * level)


def limit_at(common: Common, spread: Floats, scale: int) -> Floats:
    """Counts have a longer tail, as in `rest`. The last factor is about what one count gives."""
    return _FAR_OUT * spread + longer_tail(common.skewness, _FAR_OUT) * 0.2 * 2.0 ** (scale + 1)


def _strongest(rest: Array, gain: Array, strength: Array, centres: Array, widths: Array) -> Array:
    """Fit by least squares, with `gain` for weights. The rest has been multiplied by it."""
    xp, notes = namespace(rest), []
    for _ in range(LINES):
        best, is_found = xp.argmax(strength, axis=1), xp.max(strength, axis=1, keepdims=True) > 0
        centre, width = (xp.take(each, best, axis=0)[:, None] for each in (centres, widths))
        strength = xp.where(xp.abs(centres - centre) < APART * (widths + width), 0.0, strength)
        notes += [centre, xp.where(is_found, width, 0.0)]
        for shape in _shapes(_points(rest), centre, width):
            seen = shape * gain
            product, norm = (xp.sum(shape * each, axis=1, keepdims=True) for each in (rest, seen))
            notes.append(xp.where(is_found, product / at_least(norm, 1e-6), 0.0))
            rest = rest - notes[-1] * seen
    return xp.concat(notes, axis=1)


def _points(rows: Array) -> Array:
    return beside(np.arange(rows.shape[1], dtype=np.float32)[None, :], rows)


@elementwise
def _shapes(points: Array, centre: Array, width: Array) -> tuple[Array, Array, Array]:
    xp, offset = namespace(points), (points - centre) / width
    square = offset * offset
    bell = xp.where(square < 40, xp.exp(xp.where(square < 40, square, 0.0) * -0.5), 0.0)
    return bell, bell * offset, bell * (square - 0.5)


def with_lines(backend: Backend, common: Common, z: Array, notes: Array) -> Array:
    """Add the lines of `LINE_NOTES` to rows."""
    xp = namespace(z)
    if not (rows := backend.positions(notes[:, 1] > 0)).shape[0]:
        return z
    notes, found, level = (
        xp.take(notes, rows, axis=0),
        xp.take(z, rows, axis=0),
        usual_level(common),
    )
    for first in range(0, LINES * PER_LINE, PER_LINE):
        centre, width, *sizes = (notes[:, k : k + 1] for k in range(first, first + PER_LINE))
        shapes = _shapes(_points(z), centre, at_least(width, 0.1))
        line = reduce(xp.add, (size * shape for size, shape in zip(sizes, shapes, strict=True)))
        found = found + xp.astype(line, z.dtype) * beside(level, z)
    whole: Array = replace_rows(z, rows, found)
    return whole
