"""The V-curve (Frasso and Eilers, 2015): the shortest step between neighbouring λ.

    score = √((Δ ln rss)² + (Δ ln roughness)²)

With the guard, it is multiplied by exp(loss / 2).
"""

from __future__ import annotations

from ...base.array_types import Array
from ...base.arrays import namespace
from . import guard
from .base import Curves, Selector, safe_log

# The loss of entropy that multiplies a step by e. On seed 1 of benchmarks/quality.py the regret on
# real shapes is 1.28 at 0.5, 1.21 at 1 and 1.19 at 2.
_PENALTY = 2.0


def _score(curves: Curves) -> Array:
    xp, found = namespace(curves.lams), curves.statistics
    misfit, roughness = (xp.diff(safe_log(found[name]), axis=1) for name in ("rss", "roughness"))
    step = xp.sqrt(misfit**2 + roughness**2)
    if curves.loss is None:
        return step
    penalised = step * xp.exp(curves.loss.nats[:, 1:] / _PENALTY)
    return xp.where(guard.pairs_in_running(curves.loss), penalised, xp.inf)


SELECTOR = Selector(_score, guard.request, pairs=True)
