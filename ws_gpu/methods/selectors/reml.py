"""Restricted maximum likelihood, as Wood (2011) uses it for smoothers.

With the noise's variance profiled out, and up to a constant,

    -2 ln L = (m - d) ln(rss + λ · roughness) + ln det(W + λDᵀD) - (n - d) ln λ.
"""

from __future__ import annotations

from ...backends.protocol import Request
from ...base.array_types import Array
from .base import Curves, Selector, safe_log


def _score(curves: Curves) -> Array:
    """Return -2 ln L up to a constant. Only observed points count."""
    found = curves.statistics
    penalised = found["rss"] + curves.lams * found["roughness"]
    return (curves.observed - curves.order) * safe_log(penalised) + found["log_det"]


# The headroom leaves the likelihood's own optimum alone, unless it would plainly erase a line.
SELECTOR = Selector(_score, lambda _: Request(leverage=True, precise=True), window=9, headroom=2.0)
