"""Fit one call to its back ends, of which there is one for each card."""

from __future__ import annotations

import math
import warnings
from typing import Any

from ..backends.protocol import Backend
from ..methods.step import Step
from .budget import plan
from .job import Job


def staff(job: Job, step: Step[Any], backends: list[Backend]) -> tuple[list[Backend], int]:
    """Give each back end its budget. Return that of each thread, and the series in a block."""
    plans = {backend: plan(job, step, backend, len(backends)) for backend in backends}
    full = [backend for backend, shares in plans.items() if not shares.fits]
    if 0 < len(full) < len(backends):
        names = " and on ".join(backend.describe() for backend in full)
        warnings.warn(
            f"too little memory is free on {names}; going on with the other devices",
            RuntimeWarning,
            stacklevel=1,
        )
        return staff(job, step, [backend for backend in backends if backend not in full])
    for backend, shares in plans.items():
        backend.scratch, backend.most_series = shares.scratch, shares.series
        if step.reach:  # a tile is only halved once it has run out of memory
            backend.most_series = math.prod(job.series_shape)
    # Cards that are much alike share one size. One with far less room halves the blocks it takes.
    sizes = [shares.series for shares in plans.values()]
    series = min(size for size in sizes if 2 * size > max(sizes))
    turns = range(max(shares.workers for shares in plans.values()))
    return [each for turn in turns for each in backends if turn < plans[each].workers], series
