"""AIC and BIC: m ln(rss / m) plus a price for each effective degree of freedom."""

from __future__ import annotations

from collections.abc import Callable

from .._arrays import Array, as_float64, namespace
from .._fusion import running_max
from ..backends.protocol import Request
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
