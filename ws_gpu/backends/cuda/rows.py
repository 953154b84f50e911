"""Launch the kernels of rows.cu."""

from __future__ import annotations

from typing import Any

from ..._arrays import Array
from ..protocol import Survey
from .kernels import Kernels, Variant, kernels

_TILE = 32


def row_kernels(like: Array) -> Kernels:
    return kernels("rows.cu", Variant(value=like.dtype.name))


def survey(cupy: Any, y: Array, weights: Array | None) -> Survey:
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


def transposed(cupy: Any, matrix: Array) -> Array:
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
