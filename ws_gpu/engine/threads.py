"""The engine for arrays in memory or on disk: batches, shared out among threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from ..backends import open_backend
from ..backends.protocol import Backend, Rows
from ..base.array_types import Array, Indices
from ..base.arrays import device_of, is_store, namespace, to_host
from ..base.blocks import Block, as_block, as_rows, blocks, companion_rows, cut, halves, series_in
from ..base.overlap import may_share_files
from ..methods.step import Batch, Field, Learnt, Record, Sample, Step
from .budget import plan
from .interface import Engine, Later, Value
from .job import Job
from .sample import read_rows


class Ready(Later[Value]):
    def __init__(self, value: Value) -> None:
        self.value = value

    def get(self) -> Value:
        return self.value


class ThreadEngine(Engine):
    """Does everything at once."""

    def map(self, job: Job, step: Step[Record], learnt: Later[Learnt] | None = None) -> Record:
        results = _run(job.vetted(), step, Learnt() if learnt is None else learnt.get())
        return step.record(**dict(zip(step.fields, results, strict=True)))

    def sample(self, job: Job, positions: Indices) -> Later[Sample]:
        return Ready(read_rows(job, positions))

    def reduce(
        self, function: Callable[..., Value], *inputs: Later[Any] | Array | None
    ) -> Later[Value]:
        values = (
            None if item is None else item.get() if isinstance(item, Later) else to_host(item)
            for item in inputs
        )
        return Ready(function(*values))


def _run(job: Job, step: Step[Any], learnt: Learnt) -> list[Array]:
    """Return the step's fields, in their order. The first goes into `job.out`."""
    backend = open_backend(job.means.backend, step.recipe.solver, job.y)
    results = [
        job.out if position == 0 and job.out is not None else _allocate(job, field)
        for position, field in enumerate(step.fields.values())
    ]
    shares = plan(job, step, backend)  # from the memory that the results leave
    backend.scratch = shares.scratch
    task = partial(_compute, step, backend, learnt)
    # Stores rewrite whole chunks, which two batches may share; nor can those be read meanwhile.
    writing = threading.Lock() if is_store(results[0]) else nullcontext()
    reading = writing if may_share_files(job.y, results[0]) else nullcontext()

    with _progress(job) as advance:

        def work(block: Block) -> None:
            with reading:
                values = job.y[block]
            rows = _rows_of(job, block, values, results[0])
            found = backend.run(task, rows)
            # All that can run out of memory comes before the first write, as `out` may be y.
            parts = [
                (result, as_block(part, tuple(values.shape), job.axis))
                for result, part in zip(results, found, strict=True)
                if part is not rows.target
            ]
            with writing:
                for result, part in parts:
                    result[block] = part
            advance(rows.y.shape[0])

        layout = (
            job.out if job.out is not None and is_store(job.out) and not is_store(job.y) else job.y
        )
        pending = blocks(layout, job.axis, shares.series)
        _distribute(partial(_in_pieces, backend, work), pending, shares.workers)
    return results


def _rows_of(job: Job, block: Block, values: Array, result: Array) -> Rows:
    def beside_y(array: Array | None, width: int) -> Array | None:
        return None if array is None else companion_rows(cut(array, block), values, job.axis, width)

    y = as_rows(values, job.axis, job.dtype, math.nan)
    target = _direct_target(result, block, job.axis, y)
    return Rows(y, beside_y(job.weights, job.length), beside_y(job.lam, 1), target)


def _compute(step: Step[Any], backend: Backend, learnt: Learnt, rows: Rows) -> list[Array]:
    found = step.compute(step.recipe, Batch(backend=backend, learnt=learnt, **rows._asdict()))
    return [getattr(found, name) for name in step.fields]


def _in_pieces(backend: Backend, work: Callable[[Block], None], block: Block) -> None:
    """Work on a block, and on its halves in turn if memory runs out."""
    if series_in(block) <= backend.most_series:
        try:
            work(block)
            return
        except MemoryError as error:
            backend.make_room(series_in(block), error)
    for half in halves(block):
        _in_pieces(backend, work, half)


def _allocate(job: Job, field: Field) -> Array:
    xp, shape, dtype = namespace(job.y), list(job.y.shape), job.dtype_of(field)
    shape[job.axis] = job.width_of(field)
    if job.allocate is not None:
        return job.allocate(tuple(shape), dtype)
    if isinstance(job.y, np.ndarray):
        return np.empty_like(job.y, dtype, subok=False, shape=shape)
    return xp.empty(tuple(shape), dtype=getattr(xp, dtype), device=device_of(job.y))


def _direct_target(result: Array, block: Block, axis: int, y: Array) -> Array | None:
    """Return the result's block as rows, if a kernel can write straight into it."""
    if not isinstance(result, np.ndarray) or np.ma.isMaskedArray(result):
        return None
    view = np.asarray(result[block])
    view = view if axis == view.ndim - 1 else np.moveaxis(view, axis, -1)
    fits = view.flags.c_contiguous and view.dtype == y.dtype and view.size == y.size
    return view.reshape(y.shape) if fits and view.flags.aligned else None


def _distribute(work: Callable[[Block], None], pending: Iterator[Block], workers: int) -> None:
    """Share the blocks out. Threads live for one call only, so a fork never inherits any."""
    taking, failed = threading.Lock(), threading.Event()

    def drain() -> None:
        try:
            with np.errstate(all="ignore"):  # degenerate series are found by their status
                while not failed.is_set():
                    with taking:
                        block = next(pending, None)
                    if block is None:
                        return
                    work(block)
        except BaseException:
            failed.set()
            raise

    if workers == 1:
        drain()
        return
    # This thread only waits. Ctrl-C lands here, and inside numba it could leave a lock held that
    # the others would wait on for ever.
    with ThreadPoolExecutor(workers) as pool:
        try:
            for helper in [pool.submit(drain) for _ in range(workers)]:
                helper.result()
        finally:
            failed.set()


@contextmanager
def _progress(job: Job) -> Iterator[Callable[[int], object]]:
    if not job.means.progress:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=math.prod(job.series_shape), unit=" series", unit_scale=True) as bar:
        yield bar.update
