"""Information criteria, with a price for each effective degree of freedom.

AIC (Akaike, 1974)      m ln(rss / m) + 2 · edof
BIC (Schwarz, 1978)     m ln(rss / m) + ln(m) · edof
"""

from __future__ import annotations

from collections.abc import Callable

from ...backends.protocol import Request
from ...base.array_types import Array
from ...base.arrays import as_float64, namespace
from ...base.fusion import running_max
from .base import Curves, Selector, safe_log


def _criterion(price: Callable[[Array], Array | float]) -> Selector:
    def score(curves: Curves) -> Array:
        count, found = curves.observed, curves.statistics
        return count * safe_log(found["rss"] / count) + price(count) * found["edof"]

    return Selector(
        score, lambda _: Request(leverage=True, precise=True), window=9, eligible=_past_the_rise
    )


def _past_the_rise(curves: Curves, score: Array) -> Array:
    """Rule out the first rising run: both criteria fall without bound as the fit interpolates."""
    xp = namespace(score)
    fallen = running_max(as_float64(xp.diff(score, axis=1) < 0)) > 0
    never = ~fallen[:, -1:]
    return xp.concat([never, fallen | never], axis=1)


AIC = _criterion(lambda count: 2.0)
BIC = _criterion(safe_log)
