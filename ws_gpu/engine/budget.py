"""Share the memory budget among threads, and each share between a batch and its scratch."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..backends.protocol import Backend
from ..base.arrays import is_store
from ..methods.step import Step
from .job import Job

# Points that a sweep needs for each thread; a plain solve needs eight times as many. With two CPU
# threads and n = 1,000, the closed form breaks even at 128 series, and loses 1 ms on 32. This is
# set lower for the banded sweep, which does ten times the work for each point.
_THREAD_POINTS = 1 << 14
_STORE_POINTS = 1 << 22  # the least in a batch from HDF5 or Zarr, which pay for each read
_TILE = 24  # reaches on a side, from which a tile's margin costs little
_FEW_ROUNDS = 4  # under this many batches for each thread, they are evened out


class Shares(NamedTuple):
    workers: int
    series: int  # in a batch
    scratch: int  # the bytes that are left to each thread's kernels
    fits: bool  # the back end has the memory for one series


def plan(job: Job, step: Step[Any], backend: Backend, cards: int = 1) -> Shares:
    """Plan for one back end, which is one of this many that share the series."""
    penalty, asked = step.recipe.abscissa.penalty, job.means.memory
    count = max(1, math.ceil(math.prod(job.series_shape) / cards))
    per_series = _bytes_per_series(job, step) + backend.row_bytes(penalty, step.sweeps)
    least = backend.least_scratch(penalty, step.sweeps) + 8 * step.kernel_numbers(job.length)
    smallest_share = least + per_series
    if asked is not None and asked < smallest_share:
        raise ValueError(
            f"memory is {asked} bytes, but one series of {job.length} points needs "
            f"{smallest_share}; raise memory to at least that"
        )
    at_hand = backend.memory(asked)
    memory = max(at_hand, smallest_share * (1 if asked else 2))

    iterates = step.kernel_numbers(job.length) > 0
    uneven = job.weights is not None or penalty.steps is not None
    banded = iterates or (step.sweeps and uneven and not step.closed_form)
    worthwhile = count * job.length // (_THREAD_POINTS * (1 if step.sweeps or iterates else 8))
    available = backend.workers(job.means.workers, banded)
    workers = max(1, min(available, memory // smallest_share, count, worthwhile))

    share = memory // workers
    affordable = int((share - least) * backend.batch_share) // per_series
    suitable = max(backend.batch_points, _STORE_POINTS * is_store(job.y)) // job.length
    series = max(1, min(affordable, suitable))
    if step.reach:  # `tiles` evens them out, and keeps them from being all margin
        series = min(affordable, max(suitable, (_TILE * step.reach) ** 2))
        scratch = share - series * per_series
        return Shares(workers, max(series, 1), scratch, at_hand >= smallest_share)
    rounds = math.ceil(count / (series * workers))
    if rounds < _FEW_ROUNDS and not is_store(job.y):
        series = math.ceil(count / (rounds * workers))
    return Shares(workers, series, share - series * per_series, at_hand >= smallest_share)


def _bytes_per_series(job: Job, step: Step[Any]) -> int:
    weighted, itemsize = job.weights is not None, np.dtype(job.dtype).itemsize
    copies = weighted + 2 * (is_store(job.y) or np.ma.isMaskedArray(job.y))
    copies += 2 * is_store(job.weights)
    rows = (2 * itemsize + 8 * copies) * job.length  # with the input and the output
    return rows + step.bytes_per_series(job.length, itemsize, weighted)
