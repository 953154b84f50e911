"""The guard: signal that leaks into the residual lowers the residual's entropy."""

from __future__ import annotations

import math

from .._arrays import Array, namespace, running_max
from ..backends.protocol import Request

MAX_LOSS = 0.9  # nats; past this a sweep may stop


def request(guard: bool, *, entropy: bool = False) -> Request:
    return Request(entropy or guard, max_loss=MAX_LOSS if guard else math.inf)


def entropy_loss(entropy: Array) -> Array:
    """Return how far the residual entropy is below its maximum so far."""
    return running_max(entropy) - entropy


def in_running(loss: Array) -> Array:
    """Mark the candidates before the first whose loss is too large. The very first always stays."""
    xp = namespace(loss)
    later = running_max(loss)[:, 1:] <= MAX_LOSS
    return xp.concat([xp.ones_like(loss[:, :1], dtype=xp.bool), later], axis=1)
