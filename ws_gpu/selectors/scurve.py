"""The S-curve: the longest step of (ln residual entropy, ln roughness entropy)."""

from __future__ import annotations

from functools import partial

from .._arrays import Array, namespace
from . import guard
from .base import Curves, Selector, safe_log

_LEAST_ENTROPY = 1e-3  # below this, rounding would decide the logarithm
_DISCOUNT = 0.3


def _score(curves: Curves) -> Array:
    xp, entropy = namespace(curves.lams), curves.statistics["residual_entropy"]
    residual = safe_log(entropy, _LEAST_ENTROPY)
    roughness = safe_log(curves.statistics["roughness_entropy"], _LEAST_ENTROPY)
    step = xp.sqrt(xp.diff(residual, axis=1) ** 2 + xp.diff(roughness, axis=1) ** 2)
    if not curves.guard:
        return step
    loss = guard.entropy_loss(entropy)[:, 1:]
    return xp.where(guard.in_running(loss), step * xp.exp(-loss / _DISCOUNT), 0.0)


SELECTOR = Selector(_score, partial(guard.request, entropy=True), maximise=True, pairs=True)
