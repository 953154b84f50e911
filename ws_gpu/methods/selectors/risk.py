"""An unbiased estimate of the true error: Mallows' Cp (1973), for noise of covariance Σ.

    score = rss + 2 tr(HΣ) - tr(Σ),    H the hat matrix.

`noise` learns the shape of Σ's spectrum from a sample of the cube. Each series has its own level.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...backends.protocol import Request
from ...base.array_types import Array, Floats
from ...base.arrays import beside, clamp, namespace
from .base import Curves, Selector, safe_log
from .noise import learn_spectra

# The tables' size and range. They reach from 1 degree of freedom in 9 million points to nearly all.
_KNOTS, _LOGIT_RANGE = 4096, 16.0
_NEAR_INTERPOLATION = 8.0  # a logit past which the residual says nothing new, and rounding grows


@lru_cache(maxsize=8)
def _responses(order: int) -> tuple[Floats, Floats, Floats]:
    """Return frequencies, their shares of the band, and the smoother's gain there for many λ."""
    angle = np.concatenate([np.geomspace(3e-8, 0.05, 400)[:-1], np.linspace(0.05, np.pi, 256)])
    lams = np.geomspace(1e-9, 1e7 ** (2 * order), 128 * order)
    gain = 1 / (1 + lams[::-1, None] * (2 * np.sin(angle / 2)) ** (2 * order))
    return angle, np.gradient(angle) / np.gradient(angle).sum(), gain


@lru_cache(maxsize=4)  # every batch of a call asks for the same
def _shares(learnt: bytes, order: int) -> tuple[Floats, Floats, float]:
    """Tabulate tr(HΣ) / tr(H) and tr((I - H)²Σ) / n against the logit of tr(H) / n.

    Going by the trace, not by λ, lets one table serve weights, gaps and uneven x.
    Also return the noise's share of the residual, at the λ where that is largest.
    """
    angle, width, gain = _responses(order)
    spectra = np.frombuffer(learnt).reshape(2, -1)
    known = np.linspace(0, np.pi, spectra.shape[1])
    noise, whole = (np.interp(angle, known, power) * width for power in spectra)
    trace, removed = (gain * width).sum(axis=1), ((1 - gain) ** 2 * noise).sum(axis=1)
    passed = (gain * noise).sum(axis=1) / (noise.sum() * trace)
    purity = float(np.max(removed / ((1 - gain) ** 2 * whole).sum(axis=1)))
    knots, logit = np.linspace(-_LOGIT_RANGE, _LOGIT_RANGE, _KNOTS), np.log(trace / (1 - trace))
    removed = np.exp(np.interp(knots, logit, np.log(removed / noise.sum())))
    return np.interp(knots, logit, passed), removed, purity


def _look_up(table: Floats, logit: Array) -> Array:
    xp = namespace(logit)
    place = (xp.where(xp.isfinite(logit), logit, 0.0) / _LOGIT_RANGE + 1) / 2 * (_KNOTS - 1)
    place = xp.reshape(clamp(place, 0.0, _KNOTS - 1.001), (-1,))
    left, values = xp.astype(xp.floor(place), xp.int64), beside(table, logit)
    low, high = xp.take(values, left, axis=0), xp.take(values, left + 1, axis=0)
    return xp.reshape(low + (high - low) * (place - xp.floor(place)), logit.shape)


def _score(curves: Curves) -> Array:
    assert curves.noise is not None
    xp, count = namespace(curves.lams), curves.observed
    rss, edof = curves.statistics["rss"], curves.statistics["edof"]
    logit = safe_log(edof) - safe_log(count - edof)
    *tables, purity = _shares(curves.noise.tobytes(), curves.order)
    passed, removed = (_look_up(table, logit) for table in tables)
    # Signal only adds to the residual, so the level follows from the least that any λ implies.
    usable = (logit <= _NEAR_INTERPOLATION) | (logit <= logit[:, -1:])
    level = purity * xp.min(
        xp.where(usable, rss / (count * removed), xp.inf), axis=1, keepdims=True
    )
    return rss + level * (2 * passed * edof - count)


SELECTOR = Selector(
    _score,
    lambda _: Request(leverage=True, precise=True),
    window=3,
    # It knows the noise better than the cap, which misses a few loud channels. With 1 the regret
    # under such noise is 1.13 instead of 1.07; with 2 the worst line is still within 2.3.
    headroom=2.0,
    is_sum_of_squares=True,
    learn=learn_spectra,
)
