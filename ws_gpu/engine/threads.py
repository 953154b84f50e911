"""The engine for arrays in memory or on disk: batches, shared out among threads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

from ..backends import open_backends
from ..backends.portion import Portion
from ..backends.protocol import Backend, Rows
from ..base.array_types import Array, Indices
from ..base.arrays import finish, is_store, to_host
from ..base.blocks import Block, blocks, cut
from ..base.overlap import may_share_files
from ..base.tiles import Picture, tiles, with_margin
from ..base.waiting import Lock, checkpoint
from ..methods.step import Batch, Learnt, Record, Sample, Step
from .interface import Engine, Later, Value
from .job import Job
from .results import allocated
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
        job.out if position == 0 and job.out is not None else allocated(job, field, backends)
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
        read, picture = with_margin(block, shape, step.reach) if step.reach else (block, None)
        with reading:
            values = job.y[read]
        lam, extra = (None if each is None else cut(each, read) for each in (job.lam, job.extra))
        weights = job.weights_of(read)
        portion = Portion(values, weights, lam, job.axis, job.dtype, results, block, extra)
        task = partial(_compute, step, backend, learnt, picture)
        backend.process(task, portion, partial(keep, block))
        advance(portion.series)

    layout = job.out if job.out is not None and is_store(job.out) and not is_store(job.y) else job.y
    shape = tuple(job.y.shape)
    if step.reach:
        parts = tiles(shape, job.axis, step.reach, series, len(workers))
    else:
        parts = blocks(layout, job.axis, series)
    with _progress(job) as advance, ExitStack() as stack:
        for backend in backends:
            stack.enter_context(backend.in_use())
        is_brief = math.prod(job.y.shape) <= _BRIEF
        distribute(work, parts, workers, is_brief)
    if any(field.is_interim for field in step.fields.values()):
        finish(results[0])  # the next step may read it on other streams
    return results


def _compute(
    step: Step[Any], backend: Backend, learnt: Learnt, picture: Picture | None, rows: Rows
) -> list[Array]:
    batch = Batch(backend=backend, learnt=learnt, picture=picture, **rows._asdict())
    found = step.compute(step.recipe, batch)
    return [getattr(found, name) for name in step.fields]


@contextmanager
def _progress(job: Job) -> Iterator[Callable[[int], object]]:
    if not job.means.progress:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=math.prod(job.series_shape), unit=" series", unit_scale=True) as bar:
        yield bar.update
