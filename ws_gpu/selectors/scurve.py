"""The S-curve: the longest step of (ln residual entropy, ln roughness entropy).

With the guard, a step is measured per unit of ln roughness removed, and discounted for signal
in the residual and for a smooth with few degrees of freedom. The choice is then the centre of
the squared score, so that it moves gradually where two humps compete.
"""

from __future__ import annotations

import math
from functools import partial

from .._arrays import Array, namespace
from . import guard
from .base import Curves, Selector, safe_log

_LEAST_ENTROPY = 1e-3  # below this, rounding would decide the logarithm
_LEAST_DECAY = 1e-3  # of ln roughness per ln λ; likewise
_DISCOUNT = 0.6  # the loss of entropy that divides a score by e; regret is level from 0.4 to 0.7


def _score(curves: Curves) -> Array:
    xp, found = namespace(curves.lams), curves.statistics
    residual, roughness = (
        xp.diff(safe_log(found[name], _LEAST_ENTROPY), axis=1)
        for name in ("residual_entropy", "roughness_entropy")
    )
    step = xp.sqrt(residual**2 + roughness**2)
    if not curves.guard:
        return step
    log_lam = xp.log(curves.lams)
    removed = -xp.diff(safe_log(found["roughness"]), axis=1)
    removed = xp.maximum(removed, _LEAST_DECAY * xp.diff(log_lam, axis=1))
    loss = guard.entropy_loss(found["residual_entropy"])[:, 1:]
    # The shortest half-wave that passes, over the series' length: about 1 / degrees of freedom.
    half_wave = math.pi * xp.exp((log_lam[:, 1:] + log_lam[:, :-1]) / (4 * curves.order))
    discount = xp.exp(-loss / _DISCOUNT - half_wave / curves.observed)
    return xp.where(guard.in_running(loss), step / removed * discount, 0.0)


SELECTOR = Selector(
    _score, partial(guard.request, entropy=True), maximise=True, pairs=True, centred=True
)
