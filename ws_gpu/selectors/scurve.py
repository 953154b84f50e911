"""The S-curve: the longest step of (ln residual entropy, ln roughness entropy).

With the guard, a step is measured per unit of ln roughness removed, and discounted for signal
in the residual and for a smooth with few degrees of freedom. The choice is then the centre of
the squared score, so that it moves gradually where two humps compete.
"""

from __future__ import annotations

import math
from functools import partial

from .._arrays import Array, as_float64, at_least, namespace
from . import guard
from .base import Curves, Selector

_LEAST_ENTROPY = 1e-3  # below this, rounding would decide the logarithm
_LEAST_DECAY = 1e-3  # of ln roughness per ln λ; likewise
_LEAST_LAM = 1e-2
_DISCOUNT = 0.6  # the loss of entropy that divides a score by e; regret is level from 0.4 to 0.7


def _log_steps(values: Array, floor: float) -> Array:
    """Return the differences of ln values, in float32, whose logarithm is several times quicker."""
    xp = namespace(values)
    values = at_least(values, floor)
    return xp.log(at_least(xp.astype(values[:, 1:] / values[:, :-1], xp.float32), 1e-37))


def _score(curves: Curves) -> Array:
    xp, found = namespace(curves.lams), curves.statistics
    residual = _log_steps(found["residual_entropy"], _LEAST_ENTROPY)
    roughness = _log_steps(found["roughness_entropy"], _LEAST_ENTROPY)
    step = xp.sqrt(residual * residual + roughness * roughness)
    if not curves.guard:
        return as_float64(step)
    log_lam = xp.log(curves.lams)
    least = xp.astype(_LEAST_DECAY * at_least(log_lam[:, 1:] - log_lam[:, :-1], 1e-9), xp.float32)
    removed = xp.maximum(-_log_steps(found["roughness"], 1e-300), least)
    loss = guard.entropy_loss(xp.astype(found["residual_entropy"], xp.float32))[:, 1:]
    # The shortest half-wave that passes, over the series' length, is about 1 / degrees of freedom.
    middle = (log_lam[:, 1:] + log_lam[:, :-1]) / 2
    half_wave = math.pi * xp.exp(middle / (2 * curves.order))
    # Below the default grid the score would level off, and drag the centre down.
    handicap = half_wave / curves.observed + at_least(math.log(_LEAST_LAM) - middle, 0.0)
    discount = xp.exp(loss / -_DISCOUNT - xp.astype(handicap, xp.float32))
    return as_float64(xp.where(guard.in_running(loss), step / removed * discount, 0.0))


SELECTOR = Selector(
    _score, partial(guard.request, entropy=True), maximise=True, pairs=True, centred=True
)
