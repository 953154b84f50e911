"""Find the picture in a call, and draw square patches of it for what only neighbours can teach."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.array_types import AnyArray, Indices
from ..base.arrays import is_store
from ..engine.interface import Later
from ..engine.job import Job
from ..engine.sample import spread
from ..methods.denoising.neighbours.learning import Patches
from ..methods.liveness import is_live
from ..methods.step import Drawn, Sample
from .call import Call

_FEWEST, _MOST, _POINTS = 64, 1 << 14, 1 << 22  # pixels, pixels and values in all patches
_SIDE = 32
_MOSTLY = 0.5  # with this share of the pixels live, other patches are not worth reading


class _SqueezedStore:
    """An array on disk without some axes of length 1. Indexing those away would read all of it."""

    def __init__(self, store: AnyArray, dims: tuple[int, ...]) -> None:
        self.store, self.dims, self.dtype, self.ndim = store, dims, store.dtype, len(dims)
        self.shape = tuple(store.shape[dim] for dim in dims)
        self.chunks = store.chunks and tuple(store.chunks[dim] for dim in dims)

    def __getitem__(self, block: tuple[Any, ...]) -> AnyArray:
        return self.store[_index(self.store, self.dims, block)]


def _index(array: AnyArray, dims: tuple[int, ...], block: tuple[Any, ...]) -> tuple[Any, ...]:
    parts = dict(zip(dims, block, strict=True))
    return tuple(parts.get(dim, 0) for dim in range(len(array.shape)))


def _long_dims(job: Job) -> tuple[int, ...]:
    """Return the spectral axis and those that are longer than 1."""
    return tuple(dim for dim, size in enumerate(job.y.shape) if size != 1 or dim == job.axis)


def _squeezed(array: AnyArray, dims: tuple[int, ...]) -> AnyArray:
    """Return a view with only these dimensions."""
    if array is None or len(array.shape) == len(dims):
        return array
    if is_store(array):
        return _SqueezedStore(array, dims)
    return array[_index(array, dims, (slice(None),) * len(dims))]


def as_picture(call: Call) -> Call:
    """Return the call without its axes of length 1, for passes that only read y."""
    job, dims = call.job, _long_dims(call.job)
    if len(dims) < job.y.ndim:  # what allocates for y may count on its dimensions
        job = replace(job, allocate=None)
    y, weights = (_squeezed(each, dims) for each in (job.y, job.weights))
    return replace(
        call, job=replace(job, y=y, weights=weights, axis=dims.index(job.axis), out=None)
    )


def with_all_dims(notes: AnyArray, job: Job) -> AnyArray:
    """Undo `as_picture` for what was noted of its pixels."""
    if len(dims := _long_dims(job)) == job.y.ndim:
        return notes
    return notes[tuple(slice(None) if dim in dims else None for dim in range(job.y.ndim))]


def patches_of(call: Call, drawn: Later[Drawn]) -> Later[Patches]:
    """They are cells of a grid, and the whole map if that is small."""
    job, sides = call.job, call.job.series_shape
    pixels = min(max(_POINTS // job.length, _FEWEST), _MOST)
    cell = sides
    if math.prod(sides) > pixels:
        side = min(_SIDE, math.isqrt(pixels))
        cell = tuple(size // -(-size // side) for size in sides)
    cells = math.prod(size // part for size, part in zip(sides, cell, strict=True))
    chosen = spread(cells, pixels // math.prod(cell))
    first = call.engine.sample(job, _positions(job, cell, chosen))
    bare = Call(replace(job, out=None, allocate=None), call.recipe) if chosen.size < cells else None
    return call.engine.reduce(partial(_of_live, bare, cell), first, drawn)


def _positions(job: Job, cell: tuple[int, ...], chosen: Indices) -> Indices:
    corners = np.transpose(np.divmod(chosen, job.series_shape[1] // cell[1])) * cell
    places = corners[:, None] + np.indices(cell).reshape(2, -1).T
    return np.asarray(np.insert(places.reshape(-1, 2), job.axis, 0, axis=1))


def _of_live(call: Call | None, cell: tuple[int, ...], sample: Sample, drawn: Drawn) -> Patches:
    """If most of the patches are dead, take the cells that have the most live pixels."""
    if call is not None and np.mean(np.asarray(is_live(*sample))) < _MOSTLY:
        grid = np.array(call.job.series_shape) // cell
        places = np.minimum(np.delete(drawn.positions, call.job.axis, axis=1) // cell, grid - 1)
        cells, counts = np.unique(places[:, 0] * grid[1] + places[:, 1], return_counts=True)
        chosen = np.sort(cells[np.argsort(-counts)[: len(sample.y) // math.prod(cell)]])
        sample = call.engine.sample(call.job, _positions(call.job, cell, chosen)).get()
    share = np.count_nonzero(np.asarray(is_live(*sample))) / max(drawn.among, 1)
    return Patches(sample, (len(sample.y) // math.prod(cell), cell[0], cell[1]), min(share, 1.0))
