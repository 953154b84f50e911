"""A bounded, deterministic sample of a job's series."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray, Floats, Indices
from ..base.arrays import as_float64, is_store, namespace, on_device_of, to_host
from ..base.blocks import Block, blocks, cut
from ..methods.step import Sample
from .job import Job

SERIES, POINTS = 512, 1 << 20  # a sample's usual limits; one series is always taken
_MARKS = 1 << 14  # at a time, as the indices of all might not fit the budget


def sample_positions(job: Job, most: int = SERIES, points: int = POINTS) -> Indices:
    """Return the sample's indices into y, as (series, dimensions), with 0 along the axis."""
    shape = [1 if dim == job.axis else size for dim, size in enumerate(job.y.shape)]
    ranks = spread(math.prod(shape), min(most, max(1, points // job.length)))
    return np.array(np.unravel_index(ranks, shape), np.intp).T


def positions_among(marks: NDArray[Any], most: int) -> Indices:
    """Return the positions that `sample_positions` would, if only the marked series were there."""
    ranks, flat = spread(int(np.count_nonzero(marks)), most), []
    for start in range(0, marks.size, _MARKS):
        marked = np.flatnonzero(marks.flat[start : start + _MARKS])
        flat.append(start + marked[ranks[ranks < marked.size]])
        ranks = ranks[ranks >= marked.size] - marked.size
    return np.array(np.unravel_index(np.concatenate(flat), marks.shape), np.intp).T


def spread(count: int, most: int) -> Indices:
    """Take one from each stratum, at an offset that never falls in step with the rows of a map."""
    taken = min(count, most)
    edges = np.arange(taken + 1) * count // max(taken, 1)
    offsets = np.arange(1, taken + 1) * (math.sqrt(5) - 1) / 2 % 1
    return np.asarray(edges[:-1] + offsets * np.diff(edges) // 1, np.intp)


def read_rows(job: Job, positions: Indices) -> Sample:
    """Fetch the series at these positions from an array that is not lazy."""
    y, weights = np.ones((2, len(positions), job.length))
    # A store is read block by block, so that no chunk is decoded more than once.
    limit = max(1, POINTS // job.length) if is_store(job.y) else math.prod(job.y.shape)
    for block in blocks(job.y, job.axis, limit):
        spans = [part.indices(size)[:2] for part, size in zip(block, job.y.shape, strict=True)]
        low, high = np.array(spans).T
        inside = np.flatnonzero(((positions >= low) & (positions < high)).all(axis=1))
        if not inside.size:
            continue
        values, masses = job.y[block], None if job.weights is None else cut(job.weights, block)
        y[inside] = _gathered(values, positions[inside] - low, job.axis, math.nan)
        if masses is not None:
            weights[inside] = _gathered(masses, positions[inside] - low, job.axis, 0.0)
    return Sample(y, weights if job.kept is None else weights * job.kept)


def _series_at(position: Indices, axis: int) -> Block:
    starts = enumerate(position.tolist())
    return tuple(slice(None) if dim == axis else slice(start, start + 1) for dim, start in starts)


def _gathered(array: AnyArray, positions: Indices, axis: int, missing: float) -> Floats:
    """Return single series as rows on the host, in one transfer. Dimensions of 1 broadcast."""
    if isinstance(array, np.ndarray) and array.ndim > 1:
        index = np.delete(positions % array.shape, axis, axis=1).T
        found: Floats = np.moveaxis(array, axis, -1)[tuple(index)].astype(np.float64)
        return np.ma.filled(found, missing)
    series: list[AnyArray] = [cut(array, _series_at(each, axis)) for each in positions]
    xp = namespace(array)
    if xp is np:
        return np.array([np.ma.filled(one.astype(np.float64), missing).ravel() for one in series])
    with on_device_of(array):  # a picture may be drawn long after the call
        rows = xp.concat([xp.reshape(one, (1, -1)) for one in series], axis=0)
        return to_host(as_float64(rows))
