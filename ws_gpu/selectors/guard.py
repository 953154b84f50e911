"""The guard: signal that leaks into the residual lowers the residual's entropy."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, beside
from .._fusion import running_max
from ..backends.protocol import Request

MAX_LOSS = 0.9  # nats; past this a sweep may stop


def request(guard: bool, *, entropy: bool = False) -> Request:
    return Request(entropy or guard, max_loss=MAX_LOSS if guard else math.inf)


def entropy_loss(entropy: Array) -> Array:
    """Return how far the residual entropy is below its maximum so far."""
    return running_max(entropy) - entropy


def allowance(like: Array) -> Array:
    """Return the most loss for each candidate in a row like this. The very first always stays."""
    return beside(np.where(np.arange(like.shape[1]) == 0, np.inf, MAX_LOSS)[None, :], like)


def in_running(loss: Array) -> Array:
    """Mark the candidates before the first whose loss is too large."""
    return running_max(loss) <= allowance(loss)
