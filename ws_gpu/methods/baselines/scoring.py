"""Score a baseline, for want of a truth that would tell it from a broad peak.

The rule asks that the baseline be stiff beside the series' own peaks, that many points lie on it
and few far below, that it depend little on λ, and that it reach both ends, since a peak has two
flanks. It minimises

    _BENDING · width / λ^¼ + loss + _ENDS · ends + Σ weight · ln(1 + mean / floor),

with the means of `backends.misfit`; the sum is over `below` and `move`.

r is the residual over the `resolution`. Every term is a mean or a ratio of widths, and every scale
is that of typical peaks. So the length, the tallest peak and the noise have little say.
The rule is our own.
"""

from __future__ import annotations

from ...backends.misfit import Gauge, Misfit
from ...backends.peaks import Peaks
from ...backends.protocol import Stack
from ...base.array_types import Array
from ...base.arrays import at_least, namespace
from ...base.fusion import elementwise
from .checking import step_for

# From a search for the least regret on seeds 1 to 4 of benchmarks/baselines.py.
_BENDING, _CROWDING, _HEIGHT = 1.3, 0.2, 0.025
_BELOW, _MOVE = (0.6, 0.07), (1.0, 0.4)  # each weight and floor
# A rise to an end counts by its length more than its height. Otherwise the baseline would give up
# all other peaks to follow one band that the end cuts off.
_ENDS, _TALL = 1.5, 0.2  # its weight, and the share of a height from which it counts
_LEAST_MOVE = 0.05  # noise moves a bent baseline this much, so a straight one earns nothing more
LEAST_REACH = 0.12  # λ^¼ over the width


def resolution(peaks: Peaks) -> Array:
    """Return the size of an error that begins to matter, in each series' own units."""
    return _in_quadrature(peaks.noise, _CROWDING * peaks.crowding, _HEIGHT * peaks.height)


@elementwise
def _in_quadrature(a: Array, b: Array, c: Array) -> Array:
    return namespace(a).sqrt(a * a + b * b + c * c)


def gauge_for(stack: Stack, peaks: Peaks) -> Gauge:
    size = resolution(peaks)
    return Gauge(
        1 / (stack.survey.scale * size), step_for(peaks.width), _TALL * peaks.height / size
    )


def score(found: Misfit, count: Array, width: Array, lam: Array | float) -> Array:
    """Return the score but for the move, which needs the neighbouring λ."""
    return _score(found.loss, found.below, found.ends, count, width, lam)


@elementwise
def _score(
    loss: Array, below: Array, ends: Array, count: Array, width: Array, lam: Array | float
) -> Array:
    fit = loss / count + _term(below / count, *_BELOW) + _ENDS * ends / count
    return fit + _BENDING * width / lam**0.25


@elementwise
def moving(move: Array) -> Array:
    """Return what the mean change of r between neighbouring λ adds to the score."""
    return _term(at_least(move, _LEAST_MOVE), *_MOVE)


def _term(mean: Array, weight: float, floor: float) -> Array:
    term: Array = weight * namespace(mean).log1p(mean / floor)
    return term


@elementwise
def may_win(width: Array, lam: float, least: Array) -> Array:
    """Mark where this λ's bending alone costs less than the least score."""
    reach = lam**0.25 / width
    marks: Array = (_BENDING / reach < least) & (reach >= LEAST_REACH)
    return marks
