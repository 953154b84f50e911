"""Find the rays in rows: abrupt ones as `stages.spikes` does, and those with shoulders."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backends.protocol import Backend
from ...backends.stages.spikes import COUNTS, FEWEST, size_of_count
from ...base.abscissa import Penalty
from ...base.array_types import AnyArray, Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows
from ..stacking import smooth_of
from . import shapes

_LAG = 3  # points from a tip to the two that it is first compared with
_LIKELY = 0.7  # of `shapes.LEAST_HEIGHT`, from which a tip gets a closer look
_BRIDGING = 1.0  # the λ that fills missing points
_FEWEST_AT_ONCE, _POINTS_PER_TIP = 32, 256  # judging a tip takes the memory of so many points


class Found(NamedTuple):
    """Marks, like the rows."""

    rays: Array
    narrow: Array  # the tips of all that stands out as a narrow line does, rays or not
    ambiguous: Array  # the tips of those that have the shape of a line
    sharp: Array  # and of those that are tall and very narrow


def bridged(backend: Backend, y: Array, penalty: Penalty) -> Array:
    """Return the rows with a light smooth where they are missing."""
    xp, seen = namespace(y), namespace(y).isfinite(y)
    if not (rows := backend.positions(~xp.all(seen, axis=1))).shape[0]:
        return y
    part = xp.take(y, rows, axis=0)
    z = smooth_of(backend, part, None, penalty, _BRIDGING)
    z = xp.where(xp.isfinite(z), z, 0.0)
    whole: Array = replace_rows(y, rows, xp.where(xp.isfinite(part), part, z))
    return whole


def rise_of(y: Array, lag: int = _LAG) -> Array:
    """Return each point's height over the two that are `lag` away. The ends run on level."""
    xp = namespace(y)
    padded = xp.concat([*[y[:, :1]] * lag, y, *[y[:, -1:]] * lag], axis=1)
    return y - (padded[:, : -2 * lag] + padded[:, 2 * lag :]) / 2


def find(
    backend: Backend, y: Array, weights: Array | None, penalty: Penalty, narrowest: float
) -> Found:
    """y is NaN where missing, and has at least `FEWEST` points. Weights go as 1 / variance."""
    xp, seen, n = namespace(y), namespace(y).isfinite(y), y.shape[1]
    rays, complete = backend.spikes(y, weights), bridged(backend, y, penalty)
    gain = None if weights is None else xp.sqrt(weights)
    rise = rise_of(complete) if gain is None else rise_of(complete) * gain
    noise = _noise_of(rise, seen)
    places = backend.positions(
        xp.reshape(rise > _LIKELY * shapes.LEAST_HEIGHT * noise[:, None], (-1,))
    )
    none, flat = xp.zeros_like(seen), xp.reshape(complete, (-1,))
    found = Found(*(xp.reshape(each, (-1,)) for each in (rays, none, none, none)))
    # Neither end can be a tip.
    tips = xp.take(places, backend.positions((places % n > 0) & (places % n < n - 1)), axis=0)
    before, own, after = (xp.take(flat, tips + k, axis=0) for k in (-1, 0, 1))
    tips = xp.take(tips, backend.positions((own > before) & (own >= after)), axis=0)
    at_once = max(_FEWEST_AT_ONCE, flat.shape[0] // _POINTS_PER_TIP)
    for start in range(0, tips.shape[0], at_once):
        some = tips[start : min(start + at_once, tips.shape[0])]
        size = xp.take(noise, some // n, axis=0)
        if gain is not None:
            size = size / xp.take(xp.reshape(gain, (-1,)), some % math.prod(gain.shape), axis=0)
        found = _with_tips(backend, found, complete, some, size, narrowest)
    enough = xp.sum(xp.astype(seen, xp.int32), axis=1, keepdims=True) >= FEWEST
    return Found(*(xp.reshape(each, y.shape) & seen & enough for each in found))


def _noise_of(rise: Array, seen: Array) -> Array:
    """Return the standard deviation, from a mean size in which lines and rays are clipped."""
    xp = namespace(rise)
    marks = xp.astype(seen, rise.dtype)
    size, count = xp.abs(rise) * marks, at_least(xp.sum(marks, axis=1, keepdims=True), 1.0)
    for _ in range(3):
        size = xp.minimum(size, 3 * xp.sum(size, axis=1, keepdims=True) / count)
    mean = as_float64(xp.sum(size, axis=1) / count[:, 0])
    # Without noise, rounding stands in for it. Otherwise, the mean size is that of 1.03 σ.
    return at_least(xp.maximum(1.04 * mean, 1e-6 * as_float64(xp.max(rise, axis=1))), 1e-300)


def _with_tips(
    backend: Backend, found: Found, y: Array, tips: Array, noise: Array, narrowest: float
) -> Found:
    """`tips` are ascending places in the flattened rows, as are those of `found`."""
    xp, n = namespace(y), y.shape[1]
    columns = (tips % n)[:, None] + beside(shapes.OFFSETS, tips)
    places = (tips - tips % n)[:, None] + clamp(columns, 0, n - 1)
    windows = xp.take(xp.reshape(y, (-1,)), xp.reshape(places, (-1,)), axis=0)
    windows = xp.reshape(as_float64(windows), places.shape)
    windows = (windows - windows[:, :1]) / noise[:, None]
    verdict = shapes.judged(windows, narrowest)

    def marked(marks: Array, chosen: Array, among: Array) -> Array:
        if not (chosen := backend.positions(chosen)).shape[0]:
            return marks
        chosen = xp.sort(xp.take(among, chosen, axis=0))
        now: Array = replace_rows(marks, chosen, chosen >= 0)
        return now

    is_ray = verdict.is_ray
    if (chosen := backend.positions(is_ray)).shape[0]:
        distinct: AnyArray = xp.unique_inverse(xp.take(tips // n, chosen, axis=0))
        rows, each = distinct
        least = COUNTS**2 * xp.take(_count_in(xp.take(y, rows, axis=0)), each, axis=0)
        is_ray = replace_rows(
            is_ray, chosen, xp.take(verdict.height * noise, chosen, axis=0) > least
        )
    points = xp.reshape(verdict.points & is_ray[:, None], (-1,))
    return Found(
        rays=marked(found.rays, points, xp.reshape(places, (-1,))),
        narrow=marked(found.narrow, verdict.height > shapes.LEAST_HEIGHT / 2, tips),
        ambiguous=marked(found.ambiguous, verdict.could_be_line, tips),
        sharp=marked(found.sharp, verdict.is_sharp, tips),
    )


def _count_in(rows: Array) -> Array:
    """Return about one count for rows of few counts, whose tail is long; and else next to 0."""
    xp, steps = namespace(rows), rows[:, 1:] - rows[:, :-1]
    size, moved = size_of_count(steps, xp.ones_like(steps, dtype=xp.bool))
    return xp.where(moved > 12, size, 0.0)[:, 0]  # or they are the ray's
