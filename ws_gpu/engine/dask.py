"""The engine for Dask arrays: each block of whole series is a task for the thread engine."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import array_api_compat as compat
import dask
import dask.array as da
import numpy as np

from ..base.array_types import AnyArray, Array, Indices
from ..base.arrays import beside, namespace, to_host, within_reach
from ..methods.step import Learnt, Record, Sample, Step
from .dask_blocks import aligned, on_own_device, with_margins
from .interface import Engine, Later, Value
from .job import Job
from .sample import read_rows
from .threads import Ready, ThreadEngine


class Deferred(Later[Value]):
    def __init__(self, delayed: Any) -> None:
        self.delayed = delayed

    def get(self) -> Value:
        value: Value = self.delayed.compute()
        return value


class DaskEngine(Engine):
    """Builds a graph, and computes nothing."""

    def map(self, job: Job, step: Step[Record], learnt: Later[Learnt] | None = None) -> Record:
        """All fields come from one task for each block, so that a block is swept once."""
        job, own = with_margins(aligned(job), step.reach) if step.reach else (aligned(job), None)
        y: AnyArray = job.y
        index = tuple(range(y.ndim))
        operands = [(each, index) for each in (y, job.weights, job.lam, job.extra)]
        flat = [
            item
            for array, dims in (*operands, (_node(learnt), None))
            for item in (array, None if array is None else dims)
        ]
        task = partial(on_own_device, partial(_map_block, _without_arrays(job), step))
        packed = da.blockwise(
            task, index, *flat, meta=y._meta, align_arrays=False, token="whittaker"
        )
        chunks = y.chunks if own is None else [[s.stop - s.start for s in each] for each in own]
        fields = {
            name: packed.map_blocks(
                operator.itemgetter(position) if own is None else _Trimmed(position, own, job.axis),
                chunks=(
                    *map(tuple, chunks[: job.axis]),
                    (job.width_of(field),),
                    *map(tuple, chunks[job.axis + 1 :]),
                ),
                meta=namespace(y._meta).empty(y._meta.shape, dtype=job.dtype_of(field)),
            )
            for position, (name, field) in enumerate(step.fields.items())
        }
        return step.record(**fields)

    def sample(self, job: Job, positions: Indices) -> Later[Sample]:
        """Only the blocks that hold a sampled series are computed."""
        job = aligned(job)
        y: AnyArray = job.y
        weights: AnyArray = job.weights
        edges = [np.cumsum((0, *sizes)) for sizes in y.chunks]
        owners = np.array(
            [np.searchsorted(e, p, "right") - 1 for e, p in zip(edges, positions.T, strict=True)]
        ).T
        y_blocks, weight_blocks = y.to_delayed(), None if weights is None else weights.to_delayed()
        parts, order = [], []
        for owner in np.unique(owners, axis=0):
            rows = np.flatnonzero((owners == owner).all(axis=1))
            corner = [edge[k] for edge, k in zip(edges, owner, strict=True)]
            mass = (
                None if weight_blocks is None else weight_blocks[tuple(owner % weight_blocks.shape)]
            )
            task = partial(
                on_own_device,
                partial(_sample_block, _without_arrays(job), positions[rows] - corner),
            )
            parts.append(_call(task, y_blocks[tuple(owner)], mass))
            order.append(rows)
        return Deferred(_call(partial(_join, np.argsort(np.concatenate(order))), *parts))

    def reduce(
        self, function: Callable[..., Value], *inputs: Later[Any] | Array | None
    ) -> Later[Value]:
        return Deferred(_call(function, *map(_node, inputs)))


@dataclass(frozen=True)
class _Trimmed:
    """Takes one field of a block, without its margins."""

    position: int
    own: list[list[slice]]
    axis: int

    def __call__(self, fields: list[Array], block_id: tuple[int, ...] = ()) -> Array:
        parts = [each[k] for each, k in zip(self.own, block_id, strict=True)]
        return fields[self.position][(*parts[: self.axis], slice(None), *parts[self.axis + 1 :])]


def _call(function: Callable[..., Any], *nodes: Any) -> Any:
    return dask.delayed(function, traverse=False)(*nodes)


def _node(item: Any) -> Any:
    """Return what stands in a graph for a `Later`, or for an array once it is on the host."""
    if item is None or isinstance(item, Deferred):
        return item and item.delayed
    return item.map_blocks(to_host, meta=np.empty((0,) * item.ndim, item.dtype))


def _without_arrays(job: Job) -> Job:
    """Return what each task needs of the job. Dask already runs a task on each core."""
    means = replace(job.means, workers=job.means.workers or 1, progress=False)
    return Job(np.empty(0), job.axis, means=means, vet=job.vet, kept=job.kept)


def _map_block(
    job: Job,
    step: Step[Any],
    y: Array,
    weights: Array | None,
    lam: Array | None,
    extra: Array | None,
    learnt: Learnt | None,
) -> list[Array]:
    if job.means.backend == "numpy" and compat.is_cupy_array(y):  # results return to y's device
        on_host = _map_block(job, step, to_host(y), weights, lam, extra, learnt)
        return [beside(values, y) for values in on_host]
    job = replace(job, y=y, weights=within_reach(weights, y), lam=lam, extra=within_reach(extra, y))
    # Dask moves a block about, so it must be where y is.
    fields = {name: field._replace(is_interim=False) for name, field in step.fields.items()}
    step = replace(step, fields=fields)
    found = ThreadEngine().map(job, step, Ready(learnt or Learnt()))
    return [getattr(found, name) for name in step.fields]


def _sample_block(job: Job, positions: Indices, y: Array, weights: Array | None) -> Sample:
    return read_rows(replace(job, y=y, weights=within_reach(weights, y)), positions)


def _join(order: Indices, *parts: Sample) -> Sample:
    return Sample(
        y=np.concatenate([part.y for part in parts])[order],
        weights=np.concatenate([part.weights for part in parts])[order],
    )
