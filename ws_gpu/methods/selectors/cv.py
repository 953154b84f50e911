"""Cross-validation, with hᵢ the diagonal of the hat matrix.

    leaving each point out (Eilers, 2003)     Σ w ((y - z) / (1 - hᵢ))²
    generalised (Craven and Wahba, 1979)      m · rss / (m - edof)²

Both see a narrow line for themselves, so they need no cap.
"""

from __future__ import annotations

from ...backends.protocol import Request
from ...base.array_types import Array
from ...base.arrays import namespace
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
