"""Restricted maximum likelihood, with the noise variance profiled out."""

from __future__ import annotations

from .._arrays import Array
from ..backends.protocol import Request
from .base import Curves, Selector, safe_log


def _score(curves: Curves) -> Array:
    """Return -2 ln L up to a constant. Only observed points count."""
    found = curves.statistics
    penalised = found["rss"] + curves.lams * found["roughness"]
    return (curves.observed - curves.order) * safe_log(penalised) + found["log_det"]


# The headroom leaves the likelihood's own optimum alone, unless it would plainly erase a line.
SELECTOR = Selector(_score, lambda _: Request(leverage=True, precise=True), window=9, headroom=2.0)
