"""Choose λ again where part of a series is far noisier, as a tall band of counts is.

The cap takes such noise for lines, and keeps it. So λ is chosen with weights that even the noise
out, and is then used in units of their mean: that is about what suits the quiet part.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..backends.protocol import Backend, Stack
from ..base.array_types import Array
from ..base.arrays import as_float64, at_least, median, namespace
from ..base.status import Status
from .loudness import loudness
from .oversampling import is_steep
from .selection import Chosen

_SHORTEST = 256  # points; fewer blocks cannot tell a loud stretch from crowded bands
_SPARSE = 4  # a first look takes every so many points
_UNEVEN, _WHITE, _FEWEST_LOUD = 2.0, 1.5, 2.5  # its kurtosis and its bends, over white noise's
_REDDEST = 2.0  # the jitter at lag 4 over that at lag 1
_QUIETEST = 1e-3  # of the mean variance
_MEDIAN_SQUARE = 70 * 0.455  # of the fourth differences of white noise with a variance of 1
_MOST_REMOVED, _MOST_PEAKED = 1.3, 8.0  # over the noise's power; and a kurtosis, which is 3 for it


def raised(
    backend: Backend, stack: Stack, rows: Array, choose: Callable[[Stack], Chosen]
) -> tuple[Array, Array] | None:
    """Return those of the rows whose removed part proves to be noise, and their new λ."""
    xp = namespace(stack.y)
    if stack.weights is not None or stack.penalty.length < _SHORTEST:
        return None
    jitter = backend.jitter(stack.rows(rows))  # most series that need a low λ end here, cheaply
    is_white = is_steep(jitter.far, jitter.near, 1 / _REDDEST)
    if not (rows := xp.take(rows, backend.positions(is_white), axis=0)).shape[0]:
        return None
    is_uneven = _seems_so(xp.take(stack.y, rows, axis=0), xp.take(stack.survey.scale, rows, axis=0))
    if not (rows := xp.take(rows, backend.positions(is_uneven), axis=0)).shape[0]:
        return None
    y = (
        as_float64(xp.take(stack.y, rows, axis=0))
        / xp.take(stack.survey.scale, rows, axis=0)[:, None]
    )
    loud, n = loudness(y, xp.isfinite(y)), y.shape[1]
    if not (among := backend.positions(loud.unevenness[:, 0] > 1)).shape[0]:
        return None
    rows, y = (xp.take(each, among, axis=0) for each in (rows, y))
    variance, at_most = (at_least(each, _QUIETEST) for each in loud.of_points(among, n))
    survey = backend.survey(y, 1 / variance)
    lam, status = choose(Stack(y, 1 / variance, stack.penalty, survey))
    lam = lam / survey.unit

    plain = replace(stack.rows(rows), y=y, survey=backend.survey(y, None), has_one_lam=False)
    steps = _fourth(*(y[:, k : n - 4 + k] for k in range(5))) ** 2 / variance[:, 2:-2]
    noise = median(steps, xp.isfinite(steps))[:, None] / _MEDIAN_SQUARE
    removed = (y - backend.solve(plain, lam, None)) ** 2 / (at_most * at_least(noise, 1e-300))
    power = xp.mean(removed, axis=1)
    is_noise = (power < _MOST_REMOVED) & (xp.mean(removed**2, axis=1) < _MOST_PEAKED * power**2)
    sound = backend.positions(is_noise & (status == int(Status.OK)))
    return xp.take(rows, sound, axis=0), xp.take(lam, sound, axis=0)


def _seems_so(y: Array, scale: Array) -> Array:
    """Take a quick look: is the fine detail uneven, white, and more than a spike?"""
    xp, end = namespace(y), (y.shape[1] - 4) // _SPARSE * _SPARSE
    a, b, c, d, e = (y[:, k : end + k : _SPARSE] for k in range(5))
    fine, bends = ((each / scale[:, None]) ** 2 for each in (_fourth(a, b, c, d, e), b + d - 2 * c))
    total, count = xp.sum(fine, axis=1), end // _SPARSE
    loud = total**2 / xp.sum(fine * fine, axis=1)  # a third of the points that hold the noise
    is_white = 70 * xp.sum(bends, axis=1) < 6 * _WHITE * total
    return is_white & (loud > _FEWEST_LOUD) & (3 * _UNEVEN * loud < count)


def _fourth(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    return (a + e) - 4 * (b + d) + 6 * c
