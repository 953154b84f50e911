"""Dask: one task for each block of whole series, which runs the ordinary engine."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import dask
import dask.array as da
import numpy as np
from dask.array.rechunk import old_to_new

from .. import _sample
from .._arrays import (
    Array,
    Floats,
    Indices,
    beside,
    finish,
    namespace,
    on_device_of,
    to_host,
    within_reach,
)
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
    return _da.map_blocks(partial(_on_own_device, function), *arrays, meta=arrays[-1]._meta)


def spread(function: Callable[[Array, Floats], Array], array: Array, row: Floats) -> Array:
    """Combine each block, whose last dimension has one value, with a whole row."""
    chunks = (*array.chunks[:-1], (row.size,))
    return _da.map_blocks(partial(_with_row, function, row), array, chunks=chunks, meta=array._meta)


def _with_row(function: Callable[[Array, Floats], Array], row: Floats, block: Array) -> Array:
    return _on_own_device(function, block, row)


def on_host(array: Array) -> Array:
    return array.map_blocks(to_host, meta=np.empty((0,) * array.ndim, array.dtype))


def _on_own_device(function: Callable[..., Any], block: Array, *arguments: Any) -> Any:
    """Call a function where the block is. Dask's threads know no device and no stream of ours."""
    with on_device_of(block):
        result = function(block, *arguments)
        finish(block)
    return result


def run(job: Job, step: Step, eager: Callable[[Job, Step], list[Array]]) -> list[Array]:
    """Return lazy fields. They all come from one task per block, so a block is swept once."""
    y, weights, lam = _aligned(job)
    index = tuple(range(y.ndim))
    # Dask already runs a task on each core.
    bare = _bare(job, workers=job.workers or 1, progress=False)
    operands = [(y, index), (weights, index), (lam, index), (job.recipe.noise, None)]
    flat = [item for array, dims in operands for item in (array, None if array is None else dims)]
    task = partial(_on_own_device, partial(_run_block, eager, bare, step))
    packed = _da.blockwise(task, index, *flat, meta=y._meta, align_arrays=False, token="whittaker")
    return [
        packed.map_blocks(
            operator.itemgetter(position),
            chunks=tuple((field.width,) if dim == job.axis else y.chunks[dim] for dim in index),
            meta=_meta(y, field.dtype),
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
            later(
                _on_own_device,
                _sample_block,
                y_blocks[tuple(owner)],
                mass,
                _bare(job),
                positions[rows] - corner,
            )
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
    finish(y._meta)  # the caller's stream may still be writing the blocks
    if len(y.chunks[job.axis]) > 1:
        y = _rechunked(y, {dim: -1 if dim == job.axis else "auto" for dim in range(y.ndim)})

    def readable(array: Array) -> Array:
        return array if namespace(array) is np or compat.is_cupy_array(array) else to_host(array)

    def alike(array: Array | None) -> Array | None:
        if array is None:
            return None
        chunks = tuple(
            (1,) if size == 1 else c for size, c in zip(array.shape, y.chunks, strict=True)
        )
        lazy = compat.is_dask_array(array)
        return _rechunked(array, chunks) if lazy else _da.from_array(readable(array), chunks)

    return y, alike(job.weights), alike(job.lam)


def _meta(y: Array, dtype: str) -> Array:
    return namespace(y._meta).empty(y._meta.shape, dtype=dtype)


def _rechunked(array: Array, wanted: Any) -> Array:
    """Rechunk. Dask joins blocks on the first GPU wherever they are, so there we join them."""
    if not compat.is_cupy_array(array._meta):
        return array.rechunk(wanted)
    if isinstance(wanted, dict):
        wanted = _da.core.normalize_chunks(
            wanted, array.shape, dtype=array.dtype, previous_chunks=array.chunks
        )
    if wanted == array.chunks:
        return array
    # For each dimension and new block: the old blocks that it draws on, and the slice of each.
    sources = old_to_new(array.chunks, wanted)
    name, graph = f"join-{_dask.base.tokenize(array, wanted)}", {}
    for index in itertools.product(*(range(len(sizes)) for sizes in wanted)):
        along = [sources[dim][k] for dim, k in enumerate(index)]
        keys = [(array.name, *(old for old, _ in each)) for each in itertools.product(*along)]
        cuts = [[part for _, part in pieces] for pieces in along]
        graph[name, *index] = (partial(_on_own_device, partial(_join_blocks, cuts)), *keys)
    layers = _dask.highlevelgraph.HighLevelGraph.from_collections(name, graph, [array])
    return _da.Array(layers, name, wanted, meta=array._meta)


def _join_blocks(cuts: list[list[slice]], *blocks: Array) -> Array:
    xp = namespace(blocks[0])
    pairs = zip(blocks, itertools.product(*cuts), strict=True)
    parts = [beside(within_reach(block, blocks[0]), blocks[0])[index] for block, index in pairs]
    for dim in reversed(range(len(cuts))):
        size = len(cuts[dim])
        parts = [xp.concat(parts[k : k + size], axis=dim) for k in range(0, len(parts), size)]
    return parts[0]


def _run_block(
    eager: Callable[[Job, Step], list[Array]], bare: Job, step: Step,
    y: Array, weights: Array | None, lam: Array | None, noise: Floats | None,
) -> list[Array]:  # fmt: skip
    if bare.backend == "numpy" and compat.is_cupy_array(y):  # results return to the block's device
        found = _run_block(eager, bare, step, to_host(y), weights, lam, noise)
        return [beside(values, y) for values in found]
    weights = within_reach(weights, y)
    common_weight(weights)
    lam = None if lam is None else lam_values(lam)
    job = replace(bare, y=y, weights=weights, lam=lam, recipe=replace(bare.recipe, noise=noise))
    return eager(job, step)


def _sample_block(y: Array, weights: Array | None, bare: Job, positions: Indices) -> Any:
    return _sample.sample_rows(replace(bare, y=y, weights=within_reach(weights, y)), positions)


def _join(order: Indices, *parts: tuple[Floats, Floats]) -> tuple[Floats, ...]:
    return tuple(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
