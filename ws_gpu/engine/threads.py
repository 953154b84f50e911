"""The engine for arrays in memory or on disk: batches, shared out among threads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from ..backends import open_backends
from ..backends.portion import Portion
from ..backends.protocol import Backend, Rows
from ..base.array_types import Array, Indices
from ..base.arrays import device_of, is_store, namespace, to_host
from ..base.blocks import Block, blocks, cut
from ..base.overlap import may_share_files
from ..base.waiting import Lock, checkpoint
from ..methods.step import Batch, Field, Learnt, Record, Sample, Step
from .interface import Engine, Later, Value
from .job import Job
from .sample import read_rows
from .staffing import staff
from .workers import distribute

# Values on which no kernel takes a second. For so few, a thread would cost more than it is worth.
_BRIEF = 1 << 17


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
    backends = open_backends(job.means.backend, step.recipe.solver, job.y, job.means.devices)
    results = [
        job.out if position == 0 and job.out is not None else _allocate(job, field)
        for position, field in enumerate(step.fields.values())
    ]
    workers, series = staff(job, step, backends)  # from the memory that the results leave
    # Stores rewrite whole chunks, which two batches may share; nor can those be read meanwhile.
    writing = Lock() if is_store(results[0]) else nullcontext()
    reading = writing if may_share_files(job.y, results[0]) else nullcontext()

    def keep(block: Block, parts: list[Array | None]) -> None:
        """All that can run out of memory comes before this, as `out` may be y."""
        with writing:
            checkpoint()
            for result, part in zip(results, parts, strict=True):
                if part is not None:
                    result[block] = part

    def work(backend: Backend, block: Block) -> None:
        with reading:
            values = job.y[block]
        weights, lam = (None if a is None else cut(a, block) for a in (job.weights, job.lam))
        portion = Portion(values, weights, lam, job.axis, job.dtype, results, block)
        backend.process(partial(_compute, step, backend, learnt), portion, partial(keep, block))
        advance(portion.series)

    layout = job.out if job.out is not None and is_store(job.out) and not is_store(job.y) else job.y
    with _progress(job) as advance, ExitStack() as stack:
        for backend in backends:
            stack.enter_context(backend.in_use())
        is_brief = math.prod(job.y.shape) <= _BRIEF
        distribute(work, blocks(layout, job.axis, series), workers, is_brief)
    return results


def _compute(step: Step[Any], backend: Backend, learnt: Learnt, rows: Rows) -> list[Array]:
    found = step.compute(step.recipe, Batch(backend=backend, learnt=learnt, **rows._asdict()))
    return [getattr(found, name) for name in step.fields]


def _allocate(job: Job, field: Field) -> Array:
    xp, shape, dtype = namespace(job.y), list(job.y.shape), job.dtype_of(field)
    shape[job.axis] = job.width_of(field)
    if job.allocate is not None:
        return job.allocate(tuple(shape), dtype)
    if isinstance(job.y, np.ndarray):
        return np.empty_like(job.y, dtype, subok=False, shape=shape)
    return xp.empty(tuple(shape), dtype=getattr(xp, dtype), device=device_of(job.y))


@contextmanager
def _progress(job: Job) -> Iterator[Callable[[int], object]]:
    if not job.means.progress:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=math.prod(job.series_shape), unit=" series", unit_scale=True) as bar:
        yield bar.update
