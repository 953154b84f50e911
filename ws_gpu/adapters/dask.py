"""Dask: one task for each block of whole series, which runs the ordinary engine."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import dask
import dask.array as da
import numpy as np

from .. import _sample
from .._arrays import Array, Floats, Indices
from .._checks import common_weight, lam_values
from .._engine import Field, Step
from .._job import Job

_dask: Any = dask  # its annotations are incomplete
_da: Any = da


def later(function: Callable[..., Any], *arguments: Any) -> Any:
    bound = [
        _dask.delayed(a, traverse=False) if not _dask.is_dask_collection(a) else a
        for a in arguments
    ]
    return _dask.delayed(function)(*bound)


def as_arrays(pair: Any, shape: tuple[int, ...], fields: tuple[Field, ...]) -> tuple[Array, Array]:
    first, second = (
        _da.from_delayed(pair[k], shape, field.dtype) for k, field in enumerate(fields)
    )
    return first, second


def elementwise(function: Callable[..., Array], *arrays: Array) -> Array:
    return _da.map_blocks(function, *arrays, meta=arrays[-1]._meta)


def run(job: Job, step: Step, eager: Callable[[Job, Step], list[Array]]) -> list[Array]:
    """Return lazy fields. They all come from one task per block, so a block is swept once."""
    y, weights, lam = _aligned(job)
    index = tuple(range(y.ndim))
    # Dask already runs a task on each core.
    bare = _bare(job, workers=job.workers or 1, progress=False)
    operands = [(y, index), (weights, index), (lam, index), (job.recipe.noise, None)]
    flat = [item for array, dims in operands for item in (array, None if array is None else dims)]
    task = partial(_run_block, eager, bare, step)
    packed = _da.blockwise(task, index, *flat, meta=y._meta, align_arrays=False, token="whittaker")
    return [
        packed.map_blocks(
            operator.itemgetter(position),
            chunks=tuple((field.width,) if dim == job.axis else y.chunks[dim] for dim in index),
            meta=y._meta.astype(field.dtype),
        )
        for position, field in enumerate(step.fields)
    ]


def sample_rows(job: Job, positions: Indices) -> Any:
    """Return, lazily, the rows that `_sample.sample_rows` takes from the same array in memory."""
    y, weights, _ = _aligned(job)
    edges = [np.cumsum((0, *sizes)) for sizes in y.chunks]
    owners = np.array(
        [np.searchsorted(e, p, "right") - 1 for e, p in zip(edges, positions.T, strict=True)]
    ).T
    y_blocks, weight_blocks = y.to_delayed(), None if weights is None else weights.to_delayed()
    parts, order = [], []
    for owner in np.unique(owners, axis=0):
        rows = np.flatnonzero((owners == owner).all(axis=1))
        corner = [edge[k] for edge, k in zip(edges, owner, strict=True)]
        mass = None if weight_blocks is None else weight_blocks[tuple(owner % weight_blocks.shape)]
        parts.append(
            later(_sample_block, _bare(job), y_blocks[tuple(owner)], mass, positions[rows] - corner)
        )
        order.append(rows)
    return later(_join, np.argsort(np.concatenate(order)), *parts)


def _bare(job: Job, **changes: Any) -> Job:
    return replace(
        job,
        y=None,
        weights=None,
        lam=None,
        x=None,
        recipe=replace(job.recipe, noise=None),
        **changes,
    )


def _aligned(job: Job) -> tuple[Array, Array | None, Array | None]:
    y = job.y
    if len(y.chunks[job.axis]) > 1:
        y = y.rechunk({dim: -1 if dim == job.axis else "auto" for dim in range(y.ndim)})

    def alike(array: Array | None) -> Array | None:
        if array is None:
            return None
        chunks = tuple(
            (1,) if size == 1 else c for size, c in zip(array.shape, y.chunks, strict=True)
        )
        return (
            array.rechunk(chunks) if compat.is_dask_array(array) else _da.from_array(array, chunks)
        )

    return y, alike(job.weights), alike(job.lam)


def _run_block(
    eager: Callable[[Job, Step], list[Array]], bare: Job, step: Step,
    y: Array, weights: Array | None, lam: Array | None, noise: Floats | None,
) -> list[Array]:  # fmt: skip
    common_weight(weights)
    lam = None if lam is None else lam_values(lam)
    job = replace(bare, y=y, weights=weights, lam=lam, recipe=replace(bare.recipe, noise=noise))
    return eager(job, step)


def _sample_block(bare: Job, y: Array, weights: Array | None, positions: Indices) -> Any:
    return _sample.sample_rows(replace(bare, y=y, weights=weights), positions)


def _join(order: Indices, *parts: tuple[Floats, Floats]) -> tuple[Floats, ...]:
    return tuple(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
