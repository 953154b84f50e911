"""Cut Dask arrays into blocks of whole series, and keep CuPy's blocks on their own GPU."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from ..base.array_types import AnyArray, Array
from ..base.arrays import beside, finish, is_lazy, namespace, on_device_of, to_host, within_reach
from .job import Job

_NARROWEST = 4  # reaches


def on_own_device(function: Callable[..., Any], block: Array, *arguments: Any) -> Any:
    """Call a function where the block is. Dask's threads know no device and no stream of ours."""
    with on_device_of(block):
        result = function(block, *arguments)
        finish(block)
    return result


def aligned(job: Job) -> Job:
    """Return the job with y, the weights and λ as Dask arrays whose blocks match."""
    y: AnyArray = job.y
    finish(y._meta)  # the caller's stream may still be writing the blocks
    if len(y.chunks[job.axis]) > 1:
        y = _rechunked(y, {dim: -1 if dim == job.axis else "auto" for dim in range(y.ndim)})

    def readable(array: Array) -> Array:
        return array if namespace(array) is np or compat.is_cupy_array(array) else to_host(array)

    def alike(array: AnyArray) -> AnyArray:
        if array is None:
            return None
        chunks = tuple(
            (1,) if size == 1 else c for size, c in zip(array.shape, y.chunks, strict=True)
        )
        lazy = is_lazy(array)
        return _rechunked(array, chunks) if lazy else da.from_array(readable(array), chunks)

    extra: AnyArray = job.extra
    if extra is not None:
        extra = _rechunked(
            extra, (*y.chunks[: job.axis], extra.chunks[job.axis], *y.chunks[job.axis + 1 :])
        )
    return replace(job, y=y, weights=alike(job.weights), lam=alike(job.lam), extra=extra)


def _rechunked(array: AnyArray, wanted: Any) -> AnyArray:
    """Rechunk. Dask joins blocks on the first GPU wherever they are, so there we join them."""
    if not compat.is_cupy_array(array._meta):
        return array.rechunk(wanted)
    if isinstance(wanted, dict):
        wanted = da.core.normalize_chunks(
            wanted, array.shape, dtype=array.dtype, previous_chunks=array.chunks
        )
    if wanted == array.chunks:
        return array
    return _gathered(array, [_spans(sizes) for sizes in wanted])


def _spans(sizes: tuple[int, ...]) -> list[tuple[int, int]]:
    return list(itertools.pairwise(itertools.accumulate(sizes, initial=0)))


def _gathered(array: AnyArray, spans: list[list[tuple[int, int]]]) -> AnyArray:
    """Return the array whose blocks are these spans of the old one. They may overlap."""
    wanted = tuple(tuple(high - low for low, high in each) for each in spans)
    # For each dimension and new block: the old blocks that it draws on, and the slice of each.
    sources = [
        [
            [
                (old, slice(max(low - start, 0), min(high, stop) - start))
                for old, (start, stop) in enumerate(_spans(sizes))
                if start < high and low < stop
            ]
            for low, high in each
        ]
        for sizes, each in zip(array.chunks, spans, strict=True)
    ]
    name, graph = f"join-{tokenize(array, spans)}", {}
    for index in itertools.product(*(range(len(sizes)) for sizes in wanted)):
        along = [sources[dim][k] for dim, k in enumerate(index)]
        keys = [(array.name, *(old for old, _ in each)) for each in itertools.product(*along)]
        cuts = [[part for _, part in pieces] for pieces in along]
        graph[name, *index] = (partial(on_own_device, partial(_join_blocks, cuts)), *keys)
    layers = HighLevelGraph.from_collections(name, graph, [array])
    return da.Array(layers, name, wanted, meta=array._meta)


def _join_blocks(cuts: list[list[slice]], *blocks: Array) -> Array:
    is_masked = any(map(np.ma.isMaskedArray, blocks))
    concat: Any = np.ma.concatenate if is_masked else namespace(blocks[0]).concat
    pairs = zip(blocks, itertools.product(*cuts), strict=True)
    parts = [beside(within_reach(block, blocks[0]), blocks[0])[index] for block, index in pairs]
    for dim in reversed(range(len(cuts))):
        size = len(cuts[dim])
        parts = [concat(parts[k : k + size], axis=dim) for k in range(0, len(parts), size)]
    return parts[0]


def with_margins(job: Job, reach: int) -> tuple[Job, list[list[slice]]]:
    """Return an aligned job whose blocks overlap, and their own parts along each dimension."""
    y: AnyArray = job.y
    spans, own = [], []
    for dim, sizes in enumerate(y.chunks):
        edges, margin = [0], reach * (dim != job.axis)
        for edge in itertools.accumulate(sizes):  # narrow blocks would be nearly all margin
            edges += [edge] * (edge - edges[-1] >= _NARROWEST * margin or edge == y.shape[dim])
        pairs = list(itertools.pairwise(edges))
        spans.append([(max(low - margin, 0), min(high + margin, edges[-1])) for low, high in pairs])
        own.append([slice(min(low, margin), min(low, margin) + high - low) for low, high in pairs])

    def widened(array: AnyArray) -> AnyArray:
        if array is None:
            return None
        wanted = [[(0, 1)] if size == 1 else s for size, s in zip(array.shape, spans, strict=True)]
        return _gathered(array, wanted)

    return replace(job, y=widened(y), weights=widened(job.weights), lam=widened(job.lam)), own
