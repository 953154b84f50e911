"""Launch the kernels of rows.cu."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...base.array_types import AnyArray, Floats
from .. import jitter
from ..protocol import SPECTRAL, Stack, Statistics, Survey
from .kernels import Kernels, Variant, kernels
from .workspace import Workspace

_TILE = 32


class Stencils(NamedTuple):
    """The struct of this name in rows.cu."""

    y: AnyArray
    weights: AnyArray | None
    weight_stride: int
    table: AnyArray | None
    centre: AnyArray
    scale: AnyArray
    unit: AnyArray
    n: int
    width: int
    speck: float = jitter.SPECK
    rounding: float = jitter.ROUNDING
    far_lag: int = jitter.LAGS[1]
    reach: float = jitter.REACH
    most_zeros: float = jitter.MOST_ZEROS


def row_kernels(like: AnyArray) -> Kernels:
    return kernels("rows.cu", Variant(value=like.dtype.name))


def survey(cupy: Any, y: AnyArray, weights: AnyArray | None) -> Survey:
    count, n = y.shape
    found = cupy.empty((len(Survey._fields), count))
    row_kernels(y).per_block(
        "survey",
        count,
        y=cupy.ascontiguousarray(y),
        weights=None if weights is None else cupy.ascontiguousarray(weights),
        weight_stride=n if weights is not None and weights.shape[0] > 1 else 0,
        out=found,
        n=n,
        count=count,
    )
    return Survey(*found)


def measure_jitter(space: Workspace, stack: Stack) -> jitter.Jitter:
    dense, weights, (count, n) = space.cupy.ascontiguousarray, stack.weights, stack.y.shape
    batch = Stencils(
        y=dense(stack.y),
        weights=None if weights is None else dense(weights),
        weight_stride=n if weights is not None and weights.shape[0] > 1 else 0,
        table=space.table(jitter.stencils(stack.penalty)),
        centre=dense(stack.survey.centre),
        scale=dense(stack.survey.scale),
        unit=dense(stack.survey.unit),
        n=n,
        width=jitter.segment_width(n),
    )
    found = space.cupy.empty((len(jitter.Jitter._fields), count))
    row_kernels(stack.y).per_block("jitter", 2 * count, batch=batch, out=found, count=count)
    return jitter.Jitter(*found)


def spread(space: Workspace, like: AnyArray, found: Statistics, matrix: Floats) -> Statistics:
    count, (nodes, width) = found["rss"].shape[0], matrix.shape
    out = space.cupy.empty((len(SPECTRAL), count, width))
    known = {name: space.cupy.ascontiguousarray(found[name]) for name in SPECTRAL}
    sizes = {"count": count, "nodes": nodes, "width": width}
    row_kernels(like).per_thread(
        "spread", count * width, **known, **sizes, matrix=space.table(matrix), out=out
    )
    return dict(zip(SPECTRAL, out, strict=True))


def transposed(cupy: Any, matrix: AnyArray) -> AnyArray:
    """Return the transpose, contiguous. It is a view where the matrix already lies that way."""
    if matrix.T.flags.c_contiguous:
        return matrix.T
    height, width = matrix.shape
    out = cupy.empty((width, height), matrix.dtype)
    row_kernels(matrix).per_block(
        "transpose",
        -(-height // _TILE) * -(-width // _TILE),
        matrix=cupy.ascontiguousarray(matrix),
        out=out,
        height=height,
        width=width,
    )
    return out
