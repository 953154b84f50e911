"""Find what is one series' own, in the rest that the common components leave.

The rest is usually pure noise, and must then add nothing. So it is smoothed only on evidence: sums
over 1, 2, 4, ... neighbouring points are compared with what the learnt noise gives. A line shows as
one sum that is far out, and a ripple or a thicket of weak lines as too much power in all of them.
"""

from __future__ import annotations

import math
import operator
from functools import reduce
from typing import NamedTuple

from ...backends.stages.spikes import WIDEST
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace
from ...base.fusion import elementwise
from .common import Common, longer_tail

# In standard deviations. Gaussian noise passes this in one series of 1,000 points in 10,000. Wider
# sums are fewer, so for the same odds they need not be as far out.
_FAR_OUT, _WIDE_OUT = 5.5, 4.5
_MODEL_ERROR = 1.5  # the factor by which one series' noise power may differ from the learnt colour
_FARTHEST = 1e12  # standard deviations; the squares of sums must fit float32
_SPARSE = 0.3  # the mean step of a series of lone counts, in counts
_ENOUGH = 8  # sums, for their total power to be nearly Gaussian
_AROUND, _LOUD = 5, 4.0  # white noise's mean square over five points passes 4 once in 800
TOWER, OVER_REST = 50.0, 10.0  # a tower's least height, over the noise and over the mean rest
RAY, _FLANKS = 7.0, 0.2  # a ray's least height; and two points away, the most that is left of it
# A line's last step up to its top, against the next; 2.6 points wide, it has 0.2 or more.
_CLIMB = 0.15
_SEEN = 4.5  # two flanks' sum over the mean size of the noise: 2.5 standard deviations


class Evidence(NamedTuple):
    found: Array  # marks the series that hold more than noise
    power: Array  # each series' noise variance, over the typical one


def evidence_in(common: Common, rest: Array, trust: Array) -> Evidence:
    xp = namespace(rest)
    white = rest * xp.sqrt(trust) * beside(1 / common.level, rest)
    sums = xp.astype(clamp(white, -_FARTHEST, _FARTHEST), xp.float32)  # which is twice as quick
    del white
    count = at_least(xp.sum(as_float64(trust > 0), axis=1), 1.0)
    # Steps measure each series' own noise, and a line or a baseline hardly moves their mean.
    step = as_float64(xp.sum(xp.abs(sums[:, 1:] - sums[:, :-1]), axis=1)) / count
    lone = common.lone_skewness
    skewness = xp.where(step < _SPARSE * lone, lone, common.skewness + 0 * step)
    square = at_least(step * xp.maximum(step * (math.pi / 2), skewness), 1e-6)
    power = square / (4 * _variance(common, 1) - _variance(common, 2))
    tail = longer_tail(skewness, _FAR_OUT)
    student = 1 + _FAR_OUT**2 / (2 * count)  # a longer tail, as `power` is measured
    found, width, tested = xp.zeros_like(power, dtype=xp.bool), 1, sums
    while tested.shape[1]:
        squares, expected = tested * tested, power * _variance(common, width)
        if (many := tested.shape[1]) >= _ENOUGH:
            most_power = _MODEL_ERROR * (many + _FAR_OUT * math.sqrt(3 * many))
            found = found | (xp.sum(squares, axis=1) > most_power * expected)
        far_out = student * math.sqrt(max(_FAR_OUT**2 - 2 * math.log(width), _WIDE_OUT**2))
        found = found | (xp.max(squares, axis=1) > (far_out * xp.sqrt(expected) + tail) ** 2)
        tested = sums[:, :-1] + sums[:, 1:]  # these overlap by half, so no line falls between two
        sums, width = tested[:, ::2] if tested.shape[1] else tested, 2 * width
    return Evidence(found, power)


def towers_in(common: Common, rest: Array, trust: Array) -> Array:
    """Mark the tallest points of the series in which they dwarf both the noise and all else."""
    xp = namespace(rest)
    size = _size(rest, trust, beside(common.level, rest))
    tallest, mean = xp.max(size, axis=1, keepdims=True), xp.mean(size, axis=1, keepdims=True)
    return size > _tower_height(tallest, mean)


@elementwise
def _size(rest: Array, trust: Array, level: Array) -> Array:
    return namespace(rest).abs(rest) * namespace(rest).sqrt(trust) / level


@elementwise
def _tower_height(tallest: Array, mean: Array) -> Array:
    stands_out = (tallest > TOWER) & (tallest > OVER_REST * mean)
    return namespace(mean).where(stands_out, tallest / 2, math.inf)


def rays_in(common: Common, rest: Array, trust: Array, calm_trust: Array) -> Array:
    """Mark lines under 2.6 points wide at half height, with their shoulders.

    In one series alone that could be a real line; but the rest holds none that others share.
    `calm_trust` is 0 at the towers, too.
    """
    xp, n, level = namespace(rest), rest.shape[1], beside(common.level, rest)
    noise = xp.mean(_size(rest, calm_trust, level), axis=1, keepdims=True) * math.sqrt(math.pi / 2)
    height, margin = xp.where(trust > 0, rest, 0.0), xp.zeros_like(rest[:, :2])
    beside_it = xp.concat([margin, xp.abs(height), margin], axis=1)
    is_tall = _size(rest, trust, level) > RAY * noise
    is_narrow = beside_it[:, :n] + beside_it[:, 4:] < 2 * _FLANKS * height
    tips = is_tall & is_narrow & (height > RAY * common.quantum)
    tips = xp.concat([margin > 0, tips, margin > 0], axis=1)
    return reduce(operator.or_, (tips[:, k : k + n] for k in range(5)))


def without_line_tops(common: Common, rest: Array, trust: Array, spikes: Array) -> Array:
    """Unmark the runs of spikes that are only the top of a line: its flanks climb towards them."""
    xp, n = namespace(rest), rest.shape[1]
    white = xp.where(trust > 0, rest, 0.0) / beside(common.level, rest)
    noise = xp.sum(xp.where(spikes, 0.0, xp.abs(white)), axis=1, keepdims=True) / n
    margin = xp.zeros_like(white[:, :2])
    padded = xp.concat([margin, white, margin], axis=1)
    flanks = climbs = xp.zeros_like(white)
    for side in (-1, 1):
        near, far = (padded[:, 2 + k * side :][:, :n] for k in (1, 2))
        flank, climb = near, near - far - _CLIMB * (white - near)
        is_inner = _moved(spikes, side)
        for _ in range(WIDEST - 1):  # a run's inner points take the values of its end
            flank, climb = (xp.where(is_inner, _moved(a, side), a) for a in (flank, climb))
        flanks, climbs = flanks + flank, climbs + climb
    sign = xp.sign(white)
    return spikes & ~((sign * flanks > _SEEN * noise) & (sign * climbs > 0))


def _moved(rows: Array, side: int) -> Array:
    """Return each point's neighbour on one side, or 0."""
    xp, edge = namespace(rows), namespace(rows).zeros_like(rows[:, :1])
    return xp.concat([rows[:, 1:], edge] if side > 0 else [edge, rows[:, :-1]], axis=1)


def loudness_around(common: Common, residual: Array, trust: Array, power: Array) -> Array:
    """Return the mean square of a few points, over the noise's."""
    xp, n = namespace(residual), residual.shape[1]
    squares = (residual / beside(common.level, residual)) ** 2 * trust / power[:, None]
    margin = xp.zeros_like(squares[:, : _AROUND // 2])
    padded = xp.concat([margin, squares, margin], axis=1)
    return sum((padded[:, k : k + n] for k in range(1, _AROUND)), padded[:, :n]) / _AROUND


def still_far_out(common: Common, residual: Array, trust: Array, power: Array) -> Array:
    """Return the part of a smooth's residual that the learnt noise cannot explain.

    The smoother judges the noise by one series alone, and in a short one may take a line for it.
    """
    xp, local = namespace(residual), loudness_around(common, residual, trust, power)
    return xp.where(trust > 0, residual, 0.0) * (1 - _LOUD / at_least(local, _LOUD))


def _variance(common: Common, width: int) -> float:
    """Return that of a sum over neighbouring points. Their number is a power of 2."""
    return common.sum_variances[width.bit_length() - 1]


def correlation(common: Common) -> float:
    """Return the noise's correlation between neighbouring points."""
    return _variance(common, 2) / (2 * _variance(common, 1)) - 1
