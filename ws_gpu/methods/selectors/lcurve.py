"""The L-curve (Hansen, 1992): the corner of (a, b) = (ln rss, ln roughness).

score = (a' b'' - a'' b') / (a'² + b'²)^(3/2),    with derivatives by ln λ.
"""

from __future__ import annotations

from ...backends.protocol import Request
from ...base.array_types import Array
from ...base.arrays import namespace
from .base import Curves, Selector, safe_log


def _score(curves: Curves) -> Array:
    """Return the curvature, which is positive where the curve turns as an L does.

    Along the curve d rss = -λ d roughness, so its slope is known exactly, and only the roughness
    is differentiated numerically.
    """
    xp, found = namespace(curves.lams), curves.statistics
    roughness, log_lam = safe_log(found["roughness"]), xp.log(curves.lams)
    spans = xp.diff(log_lam, axis=1)
    slopes = xp.diff(roughness, axis=1) / spans
    before, after = spans[:, :-1], spans[:, 1:]
    inner = (slopes[:, :-1] * after + slopes[:, 1:] * before) / (before + after)
    fall = -xp.concat([slopes[:, :1], inner, slopes[:, -1:]], axis=1)
    ratio = xp.exp(log_lam + roughness - safe_log(found["rss"]))
    turning = 1.0 / xp.where(fall > 0, fall, xp.nan) - 1.0 - ratio
    return ratio * turning / (1.0 + ratio**2) ** 1.5


def _eligible(curves: Curves, score: Array) -> Array:
    assert curves.loss is not None
    return curves.loss.in_running


def _request(guarded: bool) -> Request:
    # No early stop: the curvature at a candidate depends on the next grid values.
    return Request(entropy=guarded, precise=True)


SELECTOR = Selector(_score, _request, maximise=True, window=3, eligible=_eligible)
