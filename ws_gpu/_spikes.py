"""Find cosmic rays and other spikes, without reference to λ.

A spike is a run of up to five points that is entered and left by a jump far above the noise.
A real peak has flanks as well: the steps just outside it lean the same way. So a run counts only
if its jumps dwarf the bend of its flanks, or the flanks' departure from one cubic.
"""

from __future__ import annotations

import numpy as np

from ._abscissa import observed
from ._arrays import Array, clamp, device_of, median, namespace

_WIDEST = 5
_MARGIN = 3  # the flank's points on each side
_JUMP = 7.0  # in standard deviations of the noise; that is 5 of a difference
_OVER_BEND = 4.0  # a Gaussian peak passes this if it is under about 2.3 points wide at half height
_OVER_MISFIT = 12.0
_FLAT = 0.6  # of its height, the least jump of a run of three points or more
_MAD = 0.6745 * 6**0.5  # the median size of white noise's second difference
_FEWEST = 12


def find_spikes(y: Array, weights: Array | None) -> Array:
    """Return a mask of the spikes in rows (series, n). Missing points are stepped over."""
    spikes = _search(y, weights, _JUMP)
    # A spike between two others shows once they are gone. The gaps leave kinks, so ask for more.
    return spikes | _search(namespace(y).where(spikes, np.nan, y), weights, 4 * _JUMP)


def _search(y: Array, weights: Array | None, jump: float) -> Array:
    xp, n = namespace(y), y.shape[1]
    if n < _FEWEST:
        return xp.zeros_like(y, dtype=xp.bool)
    y, weights = observed(y, weights)
    present = weights > 0
    rank = xp.cumulative_sum(xp.astype(present, xp.int64), axis=1)
    count, pad = rank[:, -1:], _MARGIN + _WIDEST
    # Close the gaps up, and mirror both ends.
    place = xp.arange(-pad, n + pad, device=device_of(y))[None, :]
    mirrored = clamp(count - 1 - xp.abs(count - 1 - xp.abs(place)), 0, n - 1)
    source = xp.argsort(xp.astype(~present, xp.int8), axis=1, stable=True)
    values = _along(y, _along(source, mirrored))

    steps = xp.diff(values, axis=1)
    bends = xp.abs(xp.diff(steps[:, pad : pad + n - 1], axis=1))
    valid = place[:, pad + 2 : pad + n] < count
    mean = xp.sum(xp.where(valid, bends, 0.0), axis=1, keepdims=True) / xp.astype(count, y.dtype)
    # The median is zero in sparse counts.
    least = jump / _MAD * xp.maximum(median(bends, valid)[:, None], mean / 4)

    spikes = xp.zeros_like(present)
    for width in range(1, _WIDEST + 1):
        starts = _runs(values, steps, width, least)
        for inside in range(width):
            first = _WIDEST - inside
            spikes = spikes | starts[:, first : first + n]
    return _along(spikes, clamp(rank - 1, 0, n - 1)) & present & (count >= _FEWEST)


def _along(values: Array, columns: Array) -> Array:
    xp = namespace(values)
    starts = xp.arange(values.shape[0], device=device_of(values))[:, None] * values.shape[1]
    flat = xp.take(xp.reshape(values, (-1,)), xp.reshape(starts + columns, (-1,)), axis=0)
    return xp.reshape(flat, columns.shape)


def _runs(values: Array, steps: Array, width: int, least: Array) -> Array:
    """Mark where a spike of this width starts, counting from `_MARGIN` in `values`."""
    xp, count = namespace(values), values.shape[1] - 2 * _MARGIN - width + 1

    def at(array: Array, offset: int) -> Array:
        return array[:, _MARGIN + offset : _MARGIN + offset + count]

    before, enter, leave, after = (at(steps, offset) for offset in (-2, -1, width - 1, width))
    sign = 2 * xp.astype(enter > leave, values.dtype) - 1
    slope = xp.where(xp.abs(before) < xp.abs(after), before, after)
    jump = xp.minimum(sign * (enter - slope), sign * (slope - leave))
    # A flank that leans away is a neighbouring spike only if it is as steep as this one.
    lean_in, lean_out = sign * (before - slope), sign * (slope - after)
    bend = xp.abs(lean_in + lean_out)
    beside_spike = xp.minimum(sign * before, -sign * after) < -_FLAT * jump
    calm = _OVER_BEND * xp.maximum(sign * before, -sign * after) < jump
    abrupt = (sign * (enter - leave) > _OVER_BEND * bend) | (beside_spike & calm)

    flanks = (-3, -2, -1, width, width + 1, width + 2)
    misfits = []
    for nodes in (flanks[:-1], flanks[1:]):  # each divided difference, as an error in the run
        weights = [1 / np.prod([a - b for b in nodes if b != a]) for a in nodes]
        reach = 2 * width * (width + 1)
        terms = (float(reach * c) * at(values, a) for c, a in zip(weights, nodes, strict=True))
        misfits.append(xp.abs(sum(terms)))
    found = (jump > least) & (abrupt | (jump > _OVER_MISFIT * xp.maximum(*misfits)))
    for inside in range(1, width - 1):
        height = sign * (at(values, inside) - (at(values, -1) + at(values, width)) / 2)
        found = found & (jump > _FLAT * height) & (height > _FLAT * jump)
    return found
