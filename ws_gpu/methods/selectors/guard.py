"""The guard, which is our own addition to the published rules.

Noise has the flattest spectrum, so signal that leaks into the residual lowers its entropy H:

    loss(λ) = (the largest H of the residual at any smaller λ) - H(λ).

A λ is out of the running from the first loss above `MAX_LOSS` on, so a sweep may stop there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backends.protocol import Request
from ...base.array_types import Array
from ...base.arrays import beside
from ...base.fusion import running_max

# In nats. At 0.6 the regret on the simulations rises from 1.14 to 1.19; 1.2 gains under 0.01,
# and makes sweeps longer.
MAX_LOSS = 0.9


def request(guard: bool, *, entropy: bool = False) -> Request:
    return Request(entropy or guard, max_loss=MAX_LOSS if guard else math.inf)


class Loss(NamedTuple):
    """Both are (series, grid)."""

    nats: Array  # how far the residual entropy is below its maximum so far
    in_running: Array  # marks the λ before the first whose loss is too large


def loss_of(entropy: Array) -> Loss:
    nats = running_max(entropy) - entropy
    return Loss(nats, running_max(nats) <= MAX_LOSS)


def pairs_in_running(loss: Loss) -> Array:
    """Mark the pairs of neighbours that are both in the running. The very first always is."""
    marks = loss.in_running[:, 1:]
    return marks | beside(np.arange(marks.shape[1])[None, :] == 0, marks)
