"""The guard: signal that leaks into the residual lowers the residual's entropy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, beside
from .._fusion import running_max
from ..backends.protocol import Request

MAX_LOSS = 0.9  # nats; past this a sweep may stop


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
