"""Score a baseline, for want of a truth that would tell it from a broad peak.

The rule asks that the baseline be stiff beside the series' own peaks, that many points lie on it
and few far below, that it depend little on λ, and that it reach both ends, since a peak has two
flanks. It minimises

    `bending` + loss + _ENDS · ends + Σ weight · ln(1 + mean / floor),

with the means of `stages.misfit`; the sum is over `below` and `move`.

r is the residual over the `resolution`. Every term is a mean or a ratio of widths, or is bounded,
and every scale is that of typical peaks. So the length, the tallest peak and the noise have little
say. The rule is our own.
"""

from __future__ import annotations

from ...backends.protocol import Stack
from ...backends.stages.misfit import Gauge, Misfit
from ...backends.stages.peaks import Peaks
from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import at_least, namespace
from ...base.fusion import elementwise
from .checking import step_for

# From a search for the least regret on seeds 1 to 4 of benchmarks/baselines.py.
_BENDING, _CROWDING, _HEIGHT, _REMOVED = 1.0, 0.2, 0.025, 0.2
_BELOW, _MOVE = (0.6, 0.3), (1.0, 0.4)  # each weight and floor
# A rise to an end counts by its length more than its height. Otherwise the baseline would give up
# all other peaks to follow one band that the end cuts off.
_ENDS, _TALL = 1.5, 0.2  # its weight, and the share of a height from which it counts
# The price of a baseline that turns often within the series, and the span over λ^¼ at which half is
# due. It keeps broad bands beside a few narrow lines. Being bounded, it yields to many periods.
_TURNS = 0.9, 130.0
_LEAST_MOVE = 0.05  # noise moves a bent baseline this much, so a straight one earns nothing more
LEAST_REACH = 0.2  # λ^¼ over the width


def resolution(peaks: Peaks) -> Array:
    """Return the size of an error that begins to matter, in each series' own units."""
    return _resolution(peaks.noise, peaks.crowding, peaks.height)


@elementwise
def _resolution(noise: Array, crowding: Array, height: Array) -> Array:
    """The height stands in for noise that has been removed, which leaves it far below crowding."""
    xp = namespace(noise)
    removed, crowded = (
        xp.minimum(_HEIGHT * height, _REMOVED * crowding * (crowding / noise)),
        _CROWDING * crowding,
    )
    return xp.sqrt(noise * noise + crowded * crowded + removed * removed)


def gauge_for(stack: Stack, peaks: Peaks) -> Gauge:
    size = resolution(peaks)
    return Gauge(
        1 / (stack.survey.scale * size), step_for(peaks.width), _TALL * peaks.height / size
    )


def score(found: Misfit, stack: Stack, width: Array, lam: Array | float) -> Array:
    """Return the score but for the move, which needs the neighbouring λ."""
    sums, count = (found.loss, found.below, found.ends), stack.survey.observed
    return _fitting(*sums, count) + bending(stack.penalty, width, lam)


@elementwise
def _fitting(loss: Array, below: Array, ends: Array, count: Array) -> Array:
    return (loss + _ENDS * ends) / count + _term(below / count, *_BELOW)


def bending(penalty: Penalty, width: Array, lam: Array | float) -> Array:
    """The width is in points, and λ goes by the median step of x."""
    stretch = max(1.0, penalty.span / max(penalty.length - 1, 1))
    return _bending(width, lam, stretch, penalty.span)


@elementwise
def _bending(width: Array, lam: Array | float, stretch: float, span: float) -> Array:
    reach = lam**0.25 + 0 * width
    return _BENDING * stretch * width / reach + _TURNS[0] * turning(span, reach)


def turning(span: float, reach: Array) -> Array:
    """Return 0 for a straight baseline, and up to 1 for one that can turn many times."""
    turns = (span / (reach * _TURNS[1])) ** 2
    return turns / (1 + turns)


@elementwise
def moving(move: Array) -> Array:
    """Return what the mean change of r between neighbouring λ adds to the score."""
    return _term(at_least(move, _LEAST_MOVE), *_MOVE)


def _term(mean: Array, weight: float, floor: float) -> Array:
    term: Array = weight * namespace(mean).log1p(mean / floor)
    return term


def may_win(penalty: Penalty, width: Array, lam: float, least: Array) -> Array:
    """Mark where this λ's bending alone costs less than the least score."""
    marks: Array = (bending(penalty, width, lam) < least) & (width <= lam**0.25 / LEAST_REACH)
    return marks
