"""Give less weight where the noise is far louder, as at a detector's limit or in a water band.

Otherwise the baseline sinks to the lowest points there. Crowded lines are as rough as loud noise,
but they stand on the level of the calm points beside them, and noise keeps crossing that level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...backends.protocol import Backend, Stack
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows, take_along
from ...base.fusion import running_max

_BLOCK, _FEWEST_BLOCKS = 24, 5
_LOUD = 4.0  # a block's roughness over the typical one
_CROSSINGS, _START = 4, 3  # in a block; and the blocks that make the start of a stretch
_BENT, _DEEPEST = 1.3, 2.0  # a block's roughness and the depth of its lowest point, for noise of 1


def with_loud_noise_weighed(backend: Backend, stack: Stack) -> Stack:
    """Return the same stack if it has none."""
    xp, n = namespace(stack.y), stack.y.shape[1]
    if n < _BLOCK * _FEWEST_BLOCKS:
        return stack
    starts = np.linspace(0, n - _BLOCK, -(-n // _BLOCK)).round().astype(np.int64)
    points = beside((starts[:, None] + np.arange(_BLOCK)).ravel(), stack.y)
    y = stack.y if stack.weights is None else xp.where(stack.weights > 0, stack.y, math.nan)
    y = xp.take(y, points, axis=1) / xp.astype(stack.survey.scale[:, None], y.dtype)
    y = xp.reshape(y, (y.shape[0], -1, _BLOCK))
    noise = _noise_in(y)
    typical = _geometric_mean(noise, noise <= 2 * _geometric_mean(noise, noise > 0))
    if not (rows := backend.positions(xp.any(noise > _LOUD * typical, axis=1))).shape[0]:
        return stack
    shares = _shares(*(xp.take(each, rows, axis=0) for each in (y, noise, typical)))
    if not backend.positions(xp.any(shares < 1, axis=1)).shape[0]:
        return stack
    block = np.clip(np.searchsorted(starts, np.arange(n), "right") - 1, 0, None)
    shares = xp.take(shares, beside(block, y), axis=1)
    weights = replace_rows(xp.ones_like(stack.y, dtype=xp.float64), rows, shares)
    if stack.weights is not None:  # the user's own may allow for that noise already
        usual = stack.survey.unit[:, None]
        weights = xp.where(weights < 1, xp.minimum(stack.weights, weights * usual), stack.weights)
    return replace(stack, weights=weights, survey=backend.survey(stack.y, weights))


def _noise_in(blocks: Array) -> Array:
    """Go by the roots of second differences, which one peak moves little."""
    xp = namespace(blocks)
    bends = (blocks[:, :, :-2:2] + blocks[:, :, 2::2]) - 2 * blocks[:, :, 1:-1:2]
    return _mean(xp.sqrt(xp.abs(bends))) ** 2 / _BENT


def _mean(blocks: Array) -> Array:
    """It is NaN for a block with no observed point."""
    xp = namespace(blocks)
    seen = xp.isfinite(blocks)
    count = xp.sum(xp.astype(seen, blocks.dtype), axis=2)
    return as_float64(xp.sum(xp.where(seen, blocks, 0.0), axis=2) / count)


def _geometric_mean(values: Array, marks: Array) -> Array:
    xp, marks = namespace(values), marks & (values > 0)
    logs = xp.sum(xp.log(xp.where(marks, values, 1.0)), axis=1, keepdims=True)
    return xp.exp(logs / at_least(xp.sum(as_float64(marks), axis=1, keepdims=True), 1.0))


def _shares(blocks: Array, noise: Array, typical: Array) -> Array:
    """Return each block's weight."""
    xp, is_loud, blocks = namespace(blocks), noise > _LOUD * typical, as_float64(blocks)
    is_calm = noise <= _LOUD * typical
    calm = _nearest(is_calm)
    means = [take_along(_mean(blocks), _inside(side)) for side in calm]
    level = xp.minimum(
        *(xp.where(xp.isfinite(s), m, math.inf) for s, m in zip(calm, means, strict=True))
    )
    offsets = blocks - level[:, :, None]
    crossings = xp.sum(as_float64(offsets[:, :, 1:] * offsets[:, :, :-1] < 0), axis=2)
    depth = xp.max(at_least(-offsets, 0.0), axis=2)
    is_noise = is_loud & (crossings >= _CROSSINGS) & (depth > noise / 2)
    # Far into a loud stretch, the baseline has left the calm level. So its start speaks for it.
    here = beside(np.arange(float(noise.shape[1])), noise)
    first = _nearest(is_noise & (xp.minimum(here - calm[0], calm[1] - here) <= _START))
    size = xp.where(is_noise, xp.maximum(noise, depth / _DEEPEST), noise)
    is_noise = is_noise | is_loud & ((first[0] > calm[0]) | (first[1] < calm[1]))
    return xp.where(is_noise, (typical / size) ** 2, 1.0)


def _nearest(marks: Array) -> tuple[Array, Array]:
    """Return the index of the marked block at or before each one, and after; infinite if none."""
    xp, here = namespace(marks), beside(np.arange(float(marks.shape[1])), marks)
    after = running_max(xp.flip(xp.where(marks, -here, -math.inf), axis=1))
    return running_max(xp.where(marks, here, -math.inf)), -xp.flip(after, axis=1)


def _inside(index: Array) -> Array:
    xp = namespace(index)
    return xp.astype(clamp(index, 0.0, index.shape[1] - 1.0), xp.int64)
