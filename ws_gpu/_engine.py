"""Run a step over all series of a job, in batches and threads, within the memory budget."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ._arrays import Array, device_of, is_store, namespace
from ._batches import Block, as_block, as_rows, blocks, companion_rows, cut, halves, series_in
from ._job import Job
from ._overlap import may_share_files
from .backends import open_backend
from .backends.protocol import Backend

_THREAD_POINTS = 1 << 14  # below this much work a second thread costs more than it saves
_STORE_POINTS = 1 << 22  # a store pays for each read, so it wants few


class Field(NamedTuple):
    """One result of a step."""

    dtype: str
    width: int = 1  # its size along the job's axis


@dataclass(frozen=True)
class Step:
    """What to do with a batch: `compute(backend, recipe, y, weights, lam, target)`.

    It takes rows and returns one array per field, (series,) or (series, width).
    """

    compute: Callable[..., tuple[Array, ...]]
    fields: tuple[Field, ...]
    sweeps: bool = False
    temporaries: int = 0  # float64 arrays of the batch's size, beyond input and output


def run(job: Job, step: Step) -> list[Array]:
    """Return the step's fields, shaped like y but for `axis`. The first goes into `job.out`."""
    backend = open_backend(job.backend, job.recipe.solver, job.y)
    results = [
        job.out if position == 0 and job.out is not None else _allocate(job, field)
        for position, field in enumerate(step.fields)
    ]
    workers, rows = _plan(job, step, backend)  # from the memory that the results leave
    task = partial(step.compute, backend, job.recipe)
    # Stores rewrite whole chunks, which two batches may share.
    writing = threading.Lock() if is_store(results[0]) else nullcontext()
    in_place = may_share_files(job.y, results[0])
    reading = writing if in_place else nullcontext()  # a file being rewritten cannot be read

    with _progress(job) as advance:

        def work(block: Block) -> None:
            with reading:
                values = job.y[block]
            y = as_rows(values, job.axis, job.dtype, math.nan)
            weights, lam = (
                None
                if array is None
                else companion_rows(cut(array, block), values, job.axis, width)
                for array, width in ((job.weights, job.length), (job.lam, 1))
            )
            target = _direct_target(results[0], block, job.axis, y)
            found = backend.run(task, y, weights, lam, target=target)
            # All that can run out of memory comes before the first write, as `out` may be y.
            parts = [
                (result, as_block(part, tuple(values.shape), job.axis))
                for result, part in zip(results, found, strict=True)
                if part is not target
            ]
            with writing:
                for result, part in parts:
                    result[block] = part
            advance(y.shape[0])

        layout = job.out if is_store(job.out) and not is_store(job.y) else job.y
        _distribute(partial(_in_pieces, backend, work), blocks(layout, job.axis, rows), workers)
    return results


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


def _plan(job: Job, step: Step, backend: Backend) -> tuple[int, int]:
    """Share out the budget. Return the number of threads and the series per batch."""
    recipe, count = job.recipe, max(1, math.prod(job.series_shape))
    copies = 2 + step.temporaries + (job.weights is not None) + step.sweeps * 2 + recipe.robust * 30
    copies += 2 * (is_store(job.y) or np.ma.isMaskedArray(job.y)) + 2 * is_store(job.weights)
    copies += 0 if recipe.abscissa.sorter is None else 10
    row = 8 * (copies * job.length + 48 + (32 * recipe.grid.size if step.sweeps else 0))
    row += backend.row_bytes(recipe.abscissa.penalty, step.sweeps)
    least = backend.least_scratch(recipe.abscissa.penalty, step.sweeps)
    if job.memory is not None and job.memory < least + row:
        raise ValueError(
            f"memory is {job.memory} bytes, but one series of {job.length} points needs "
            f"{least + row}; raise memory to at least that"
        )
    memory = max(backend.memory(job.memory), (least + row) * (1 if job.memory else 2))
    banded = step.sweeps and (job.weights is not None or recipe.abscissa.penalty.steps is not None)
    effort = count * job.length * (8 if step.sweeps else 1) // (8 * _THREAD_POINTS)
    workers = min(backend.workers(job.workers, banded), memory // (least + row), count, effort)
    workers = max(1, workers)
    share = memory // workers
    points = max(backend.batch_points, _STORE_POINTS * is_store(job.y))
    rows = max(1, min(int((share - least) * backend.batch_share) // row, points // job.length))
    rounds = -(-count // (rows * workers))
    rows = -(-count // (rounds * workers)) if rounds < 4 and not is_store(job.y) else rows
    backend.scratch = share - rows * row
    return workers, rows


def _allocate(job: Job, field: Field) -> Array:
    xp, shape = namespace(job.y), list(job.y.shape)
    shape[job.axis] = field.width
    if job.allocate is not None:
        return job.allocate(tuple(shape), field.dtype)
    if isinstance(job.y, np.ndarray):
        return np.empty_like(job.y, field.dtype, subok=False, shape=shape)
    return xp.empty(tuple(shape), dtype=getattr(xp, field.dtype), device=device_of(job.y))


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
    with ThreadPoolExecutor(workers - 1) as pool:
        helpers = [pool.submit(drain) for _ in range(workers - 1)]
        drain()
        for helper in helpers:
            helper.result()


@contextmanager
def _progress(job: Job) -> Iterator[Callable[[int], object]]:
    if not job.progress:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=math.prod(job.series_shape), unit=" series", unit_scale=True) as bar:
        yield bar.update
