"""Arrays that are too large for memory, as files in the output's hidden folder."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from pathlib import Path

from ..base.array_types import AnyArray
from ..base.arrays import is_store
from ..engine.job import Job
from ..formats.disk import copy, map_output

_BYTES_PER_POINT = 200  # of a batch, generously


def with_scratch(job: Job, folder: Path) -> Job:
    """Return the job with its results on disk, and with inputs that are quick to read by series."""
    numbers = itertools.count()

    def allocate(shape: tuple[int, ...], dtype: AnyArray) -> AnyArray:
        return map_output(folder / f"{next(numbers)}.scratch", dtype, shape)

    def by_series(array: AnyArray) -> AnyArray:
        """Unpack a store whose chunks span more series than a batch, or each would reread them."""
        if not is_store(array) or not array.chunks:
            return array
        series = math.prod(array.chunks) // array.chunks[job.axis]
        if series * job.length * _BYTES_PER_POINT <= 4 * (job.means.memory or 1 << 30):
            return array
        copy(array, unpacked := allocate(array.shape, array.dtype))
        return unpacked

    return replace(job, y=by_series(job.y), weights=by_series(job.weights), allocate=allocate)
