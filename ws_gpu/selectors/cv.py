"""Cross-validation: leaving each point out, and the generalised form with the mean leverage."""

from __future__ import annotations

from .._arrays import Array, namespace
from ..backends.protocol import Request
from .base import Curves, Selector


def _generalised(curves: Curves) -> Array:
    spare = curves.observed - curves.statistics["edof"]
    spare = namespace(spare).where(spare > 0, spare, float("nan"))
    return curves.observed * curves.statistics["rss"] / spare**2


LEAVE_ONE_OUT = Selector(
    lambda curves: curves.statistics["press"],
    lambda _: Request(leverage=True, press=True, precise=True),
    window=9,
    capped=False,
    is_sum_of_squares=True,
)
GENERALISED = Selector(
    _generalised,
    lambda _: Request(leverage=True, precise=True),
    window=9,
    capped=False,
    is_sum_of_squares=True,
)
