"""Take a job from one store to another on a Dask cluster, whose workers can reach both."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.optional import require
from ..methods.step import Record
from .job import Job

_TASK_BYTES = 1 << 25


def run_on_cluster(address: str, job: Job, run: Callable[[Job], Record]) -> Record:
    """Store the first field of `run`'s named record in `job.out`, and fetch the others."""
    arrays, distributed = require("dask.array", "dask"), require("distributed", "dask")
    meta = np.empty((0,) * job.y.ndim, job.y.dtype)
    chunks = _whole_chunks(job.out, job.axis)
    y = arrays.from_array(job.y, chunks, meta=meta, name=False, inline_array=True)
    with distributed.Client(address) as client:
        found: Any = run(replace(job, y=y, out=None))
        stored = arrays.store(found[0], job.out, lock=False, compute=False)
        futures = client.compute([stored, *found[1:]], optimize_graph=False)
        if job.means.progress:
            distributed.progress(futures, out=sys.stderr)
        fetched: Record = type(found)(job.out, *client.gather(futures)[1:])
    return fetched


def _whole_chunks(out: AnyArray, axis: int) -> tuple[int, ...]:
    """Return blocks made of whole chunks of `out`, so that a task may safely be run again."""
    suggested = require("dask.array", "dask").core.normalize_chunks(
        {dim: -1 if dim == axis else "auto" for dim in range(out.ndim)},
        out.shape,
        limit=_TASK_BYTES,
        dtype=out.dtype,
        previous_chunks=out.chunks,
    )
    return tuple(
        -1 if dim == axis else max(1, sizes[0] // size) * size
        for dim, (sizes, size) in enumerate(zip(suggested, out.chunks, strict=True))
    )
