"""How wide and how tall a series' typical peaks are, whatever lies under them.

With d = 2y[i] - y[i - s] - y[i + s], a peak about s wide is concave between convex flanks:

    p = min(d[i] / 2, -d[i - s], -d[i + s]),

and a trough is the same for -y. A background gives no p, however steep it is. The scale s doubles
from level to level, and each level keeps the lower of each pair of points. So a peak is gone two
levels after it appears, and counts at its own width only.

The height is the p of the fourth tallest peak, or of the tallest fiftieth. Capped at that, each
scale's Σp² is its evidence, less that of its troughs, which noise and waves have too. The width is
that of the scales with the most. Neither a tall peak nor a thousand faint ones can sway it.

Smoothing leaves ripples in place of the noise, and they would pass for peaks. So the noise is at
least the roughness of the middle levels, as far as that is faint beside the relief: the largest
second difference of the last level, which has broad bands and no narrow ones.

This file is the definition, in any array namespace. The tuned back ends repeat it in kernels.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, clamp, namespace


class Tuning(NamedTuple):
    """From a search for the least regret on seeds 1 to 4 of benchmarks/baselines.py."""

    threshold: float = 1.0  # is taken off each p, in units of the noise
    strong: float = 6.0  # a p above this is no noise
    rank: float = 4.0
    rank_share: float = 1 / 50
    trough: float = 0.85  # what a strong trough cancels; crowded peaks have nearly as many
    # At the first scales, a trough this deep is the shot noise on a broad band, and cancels more.
    loud: float = 1.5
    fine_trough: float = 1.6
    tilt: float = 1.2  # the favour for each doubling of the width, as wide peaks have more to lose
    doubt: float = 0.01  # the fourth power of the evidence for `usual_level`
    usual_level: float = 3.0
    width: float = 0.28  # over s; that is a little under a Gaussian's standard deviation
    geometric: float = 0.53  # the geometric mean of |Gaussian noise|
    rounding: float = 2.0**-48  # of half the range
    octaves: float = 52.0  # the search for the height spans these
    faint: float = 0.005  # ripples under this share of the relief count as noise
    halvings: int = 12
    fine_scales: int = 3
    broad_levels: int = 2  # the last ones, which show the relief and not the ripples


RULE = Tuning()
SHORTEST = 9  # points in a level


class Peaks(NamedTuple):
    """One float64 value per series. All but the width are in its own units."""

    noise: Array  # from third differences, for a point of unit weight
    crowding: Array  # the same at twice the width, where crowded peaks count as noise
    width: Array  # in points
    height: Array  # `Tuning.strong` times the noise, if there are too few peaks

    def rows(self, chosen: Array) -> Peaks:
        return Peaks(*(namespace(values).take(values, chosen, axis=0) for values in self))


def level_count(length: int) -> int:
    return max(1, (length // SHORTEST).bit_length())


def measure(y: Array, weights: Array) -> Peaks:
    """Measure finite rows in their own units, whose missing points weigh 0."""
    xp = namespace(y)
    levels = [(xp.where(weights > 0, y, xp.nan), 1 / weights)]
    while len(levels) < level_count(y.shape[1]):
        levels.append(_halved(*levels[-1]))
    bends = [_bend(*level) for level in levels]
    noise = xp.zeros_like(bends[0])
    for bend in reversed(bends):  # gaps may leave the finest levels no four points in a row
        noise = xp.where(bend >= 0, bend, noise)
    faint = RULE.faint * _relief(levels[-1][0])
    for bend in bends[: -RULE.broad_levels]:
        noise = xp.maximum(noise, xp.minimum(bend, faint))
    noise = at_least(noise, RULE.rounding)
    scales = [(*levels[0], 1), *((*level, 2) for level in levels)]
    found = [(_responses(values, spread, lag, noise), lag) for values, spread, lag in scales]

    def count_above(limit: Array | float) -> Any:
        return sum(xp.sum(as_float64(p > limit), axis=1) / lag for p, lag in found)

    rank = RULE.rank + RULE.rank_share * count_above(RULE.strong)
    height, span = xp.full_like(noise, RULE.strong), RULE.octaves
    for _ in range(RULE.halvings):
        span /= 2
        height = xp.where(count_above(height[:, None] * 2**span) > rank, height * 2**span, height)

    mass, moment = RULE.doubt + 0 * noise, RULE.doubt * RULE.usual_level + 0 * noise
    for index, (p, lag) in enumerate(found):
        is_fine = index < RULE.fine_scales
        deep, trough = (RULE.loud, RULE.fine_trough) if is_fine else (RULE.strong, RULE.trough)
        sign = xp.where(p < -deep, -trough, xp.sign(p))
        evidence = xp.sum(sign * clamp(p / height[:, None], -1.0, 1.0) ** 2, axis=1)
        vote = (at_least(evidence, 0.0) * (RULE.tilt**index / lag)) ** 4
        mass, moment = mass + vote, moment + index * vote
    width = RULE.width * 2.0 ** (moment / mass)
    at = clamp(xp.log2(2 * width), 0.0, len(levels) - 1.0)
    crowding: Any = sum(
        at_least(1 - xp.abs(at - level), 0.0) * at_least(bend, 0.0)
        for level, bend in enumerate(bends)
    )
    return Peaks(noise, crowding, width, height * noise)


def _halved(values: Array, spread: Array) -> tuple[Array, Array]:
    """Keep the lower of each pair, unless the other's variance is under a quarter of its."""
    xp, end = namespace(values), values.shape[1] // 2 * 2
    (a, b), (u, v) = ((each[:, 0:end:2], each[:, 1:end:2]) for each in (values, spread))
    second = (4 * v < u) | ((b < a) & (v <= 4 * u))
    return xp.where(second, b, a), xp.where(second, v, u)


def _taps(values: Array, count: int, lag: int) -> list[Array]:
    n = values.shape[1]
    starts = [min(k * lag, n) for k in range(count)]
    return [values[:, start : start + n - starts[-1]] for start in starts]


def _bend(values: Array, spread: Array) -> Array:
    """Return the noise that the third differences suggest, or -1 if there are under four."""
    xp, (a, b, c, d), (u, v, w, x) = namespace(values), _taps(values, 4, 1), _taps(spread, 4, 1)
    squares = ((d - a) - 3 * (c - b)) ** 2 / ((u + x) + 9 * (v + w))
    moving = squares > RULE.rounding**2  # counts and flat stretches have no logarithm
    whole, moved = (xp.sum(as_float64(marks), axis=1) for marks in (squares >= 0, moving))
    mean = xp.sum(xp.log(xp.where(moving, squares, 1.0)), axis=1) / at_least(moved, 1.0)
    bend = xp.sqrt(xp.exp(mean) * moved / at_least(whole, 1.0)) / RULE.geometric
    return xp.where(whole >= 4, bend, -1.0)


def _relief(values: Array) -> Array:
    xp, (a, b, c) = namespace(values), _taps(values, 3, 1)
    bends = xp.concat([xp.abs((a - b) + (c - b)), xp.zeros_like(values[:, :1])], axis=1)
    return xp.max(at_least(bends, 0.0), axis=1)


def _responses(values: Array, spread: Array, lag: int, noise: Array) -> Array:
    """Return p over the noise, less the threshold. It is negative for a trough."""
    xp, (a, b, c, d, e) = namespace(values), _taps(values, 5, lag)
    left, middle, right = (a - b) + (c - b), ((c - b) + (c - d)) / 2, (c - d) + (e - d)
    least, most = (
        xp.minimum(middle, xp.minimum(left, right)),
        xp.maximum(middle, xp.maximum(left, right)),
    )
    u, v, w, x, z = _taps(spread, 5, lag)
    size = xp.sqrt(xp.maximum(xp.maximum(xp.maximum(u, v), xp.maximum(w, x)), z)) * noise[:, None]
    return at_least(least / size - RULE.threshold, 0.0) - at_least(
        -most / size - RULE.threshold, 0.0
    )
