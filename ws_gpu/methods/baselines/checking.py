"""A baseline's own check: it may not lie far above the series, nor far under a bare stretch of it.

Far is judged by the height of the series' typical peaks, which is at least six times its noise.
"""

from __future__ import annotations

from ...backends.misfit import Gauge
from ...backends.peaks import RULE, Peaks
from ...backends.protocol import Backend, Stack
from ...base.array_types import Array
from ...base.arrays import at_least, namespace
from ...base.fusion import elementwise

# In heights. A height is about half of a peak's own, since it is taken from its curvature.
_MOST_ABOVE, _MOST_BELOW = 2.0, 3.0
_TALLEST_CLIFF = 1.3  # no smooth baseline can follow one, so there is a false peak beside it
_MOST_AT_AN_END = 10.0  # there a steep start is too short to be a stretch
_FEW_PEAKS = 0.01  # the height over half the range, for a series with too few peaks to have one


@elementwise
def step_for(width: Array) -> Array:
    """Return `Gauge.step`."""
    return at_least(namespace(width).floor(2 * width + 0.5), 2.0)


def is_astray(backend: Backend, stack: Stack, peaks: Peaks, z: Array) -> Array:
    gauge = Gauge(_gain(peaks.height, peaks.noise, stack.survey.scale), step_for(peaks.width))
    found = backend.straying(stack, gauge, z)
    astray = (found.above > _MOST_ABOVE) | (found.below > _MOST_BELOW)
    xp, astray = namespace(z), astray | (found.cliff > _TALLEST_CLIFF)
    for end in (slice(None, 2), slice(-2, None)) if z.shape[1] > 1 else ():  # one may be a spike
        rise = (stack.y[:, end] - z[:, end]) * gauge.gain[:, None]
        if stack.weights is not None:
            rise = rise * xp.sqrt(stack.weights[:, end] / stack.survey.unit[:, None])
        astray = astray | xp.all(rise > _MOST_AT_AN_END, axis=1)
    return astray


@elementwise
def _gain(height: Array, noise: Array, scale: Array) -> Array:
    is_known = height > 1.001 * RULE.strong * noise
    return 1 / (scale * namespace(height).where(is_known, height, at_least(height, _FEW_PEAKS)))
