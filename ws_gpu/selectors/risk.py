"""An unbiased estimate of the true error: rss + 2 tr(HΣ) - tr(Σ), with Σ learnt from the data."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats, beside, namespace
from ..backends.protocol import Request
from .base import Curves, Selector, safe_log
from .noise import learn_spectrum

_KNOTS = 4096
_LOGIT_RANGE = 16.0
_FREQUENCIES = np.pi * np.geomspace(1e-8, 1, 1025)


def _shares(noise: Floats, order: int) -> tuple[Floats, Floats]:
    """Tabulate tr(HΣ) / tr(H) and tr((I - H)²Σ) / n against the logit of tr(H) / n.

    Going by the trace, not by λ, lets one table serve weights, gaps and uneven x.
    """
    angle = np.concatenate([_FREQUENCIES[_FREQUENCIES < 0.05], np.linspace(0.05, np.pi, 256)])
    width = np.gradient(angle) / np.gradient(angle).sum()
    power = np.interp(angle, np.linspace(0, np.pi, noise.size), noise)
    power /= power @ width
    lams = np.geomspace(1e-9, 1e7 ** (2 * order), 512)
    gain = 1 / (1 + lams[:, None] * (2 * np.sin(angle / 2)) ** (2 * order))
    trace = gain @ width
    knots = np.linspace(-_LOGIT_RANGE, _LOGIT_RANGE, _KNOTS)
    logit = np.log(trace / (1 - trace))[::-1]
    passed, removed = gain @ (power * width) / trace, (1 - gain) ** 2 @ (power * width)
    return np.interp(knots, logit, passed[::-1]), np.exp(np.interp(knots, logit, np.log(removed[::-1])))


def _look_up(table: Floats, logit: Array) -> Array:
    xp = namespace(logit)
    place = (xp.where(xp.isfinite(logit), logit, 0.0) / _LOGIT_RANGE + 1) / 2 * (_KNOTS - 1)
    place = xp.reshape(xp.clip(place, 0.0, _KNOTS - 1.001), (-1,))
    left, values = xp.astype(xp.floor(place), xp.int64), beside(table, logit)
    low, high = xp.take(values, left, axis=0), xp.take(values, left + 1, axis=0)
    return xp.reshape(low + (high - low) * (place - xp.floor(place)), logit.shape)


def _score(curves: Curves) -> Array:
    assert curves.noise is not None
    xp, count = namespace(curves.lams), curves.observed
    rss, edof = curves.statistics["rss"], curves.statistics["edof"]
    logit = safe_log(edof) - safe_log(count - edof)
    passed, removed = (_look_up(table, logit) for table in _shares(curves.noise, curves.order))
    # Signal only adds to the residual, so the noise's level is the least that any λ implies.
    level = xp.min(rss / (count * removed), axis=1, keepdims=True)
    return rss + level * (2 * passed * edof - count)


SELECTOR = Selector(
    _score,
    lambda _: Request(leverage=True, precise=True),
    window=3,
    is_sum_of_squares=True,
    learn=learn_spectrum,
)
