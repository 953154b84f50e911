"""Take a job from one store to another on a Dask cluster, whose workers can reach both."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.optional import require
from ..base.waiting import interruptibly
from ..methods.step import Record
from .job import Job

_TASK_BYTES = 1 << 25
_WAIT_SECONDS = 600  # for a first worker, which a queue may be slow to start

Stamp = tuple[int, int] | None


class Cluster:
    """A connection to a scheduler, as a context manager.

    Dask waits ten seconds at a time, and on Windows so would Ctrl-C. Hence `interruptibly`.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self.stamps: dict[Path, Stamp] = {}

    def __enter__(self) -> Cluster:
        self.client = interruptibly(partial(require("distributed", "dask").Client, self.address))
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()

    def check_disks(self, metadata: Path, folder: Path) -> None:
        """Refuse workers that do not see the input's metadata file and the output's folder.

        There, Zarr would read the input as empty, and write the output where nobody looks.
        """
        probe = folder / "shared.probe"
        probe.write_text(os.urandom(8).hex())
        self.stamps = {path.resolve(): _stamp(path) for path in (metadata, probe)}
        interruptibly(partial(self.client.wait_for_workers, 1, _WAIT_SECONDS))
        problems = interruptibly(partial(self.client.run, _unseen, self.stamps))
        for worker, problem in problems.items():
            if problem:
                raise OSError(f"worker {worker} {problem}")

    def run(self, job: Job, run: Callable[[Job], Record]) -> Record:
        """Store the first field of `run`'s named record in `job.out`, and fetch the others."""
        arrays, chunks = require("dask.array", "dask"), _whole_chunks(job.out, job.axis)

        def lazy(store: AnyArray) -> AnyArray:
            if store is None or store.shape != job.y.shape:
                return store
            meta = np.empty((0,) * store.ndim, store.dtype)
            return arrays.from_array(store, chunks, meta=meta, name=False, inline_array=True)

        whole = replace(job, y=lazy(job.y), weights=lazy(job.weights), out=None)
        found: Any = interruptibly(partial(run, whole))
        stored = arrays.store(found[0], _Checked(job.out, self.stamps), lock=False, compute=False)
        futures = self.client.compute([stored, *found[1:]], optimize_graph=False)
        if job.means.progress:
            interruptibly(partial(require("distributed", "dask").progress, futures, out=sys.stderr))
        _, *others = interruptibly(partial(self.client.gather, futures))
        fetched: Record = type(found)(job.out, *others)
        return fetched


class _Checked:
    """A store that checks the disks at each write, since workers may join at any time."""

    def __init__(self, store: AnyArray, stamps: dict[Path, Stamp]) -> None:
        self.store, self.stamps = store, stamps

    def __setitem__(self, index: Any, values: AnyArray) -> None:
        if problem := _unseen(self.stamps):
            raise OSError(f"a worker {problem}")
        self.store[index] = values


def _stamp(path: Path) -> Stamp:
    return (path.stat().st_size, int(path.stat().st_mtime)) if path.exists() else None


def _unseen(stamps: dict[Path, Stamp]) -> str:
    for (path, stamp), role in zip(stamps.items(), ("input", "output"), strict=False):
        if _stamp(path) != stamp:
            return (
                f"does not share the disk of the {role}, {path.parent}; put it on one that all "
                "workers mount at the same path"
            )
    return ""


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
