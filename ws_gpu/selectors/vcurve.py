"""The V-curve (Frasso and Eilers, 2015): the shortest step of (ln rss, ln roughness)."""

from __future__ import annotations

from .._arrays import Array, namespace
from . import guard
from .base import Curves, Selector, safe_log

_PENALTY = 0.5  # the loss of entropy that multiplies a step by e


def _score(curves: Curves) -> Array:
    xp, found = namespace(curves.lams), curves.statistics
    misfit, roughness = (xp.diff(safe_log(found[name]), axis=1) for name in ("rss", "roughness"))
    step = xp.sqrt(misfit**2 + roughness**2)
    if curves.loss is None:
        return step
    penalised = step * xp.exp(curves.loss.nats[:, 1:] / _PENALTY)
    return xp.where(guard.pairs_in_running(curves.loss), penalised, xp.inf)


SELECTOR = Selector(_score, guard.request, pairs=True)
