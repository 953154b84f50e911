"""Launch the kernels of rows.cu, and of the files that it includes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base.array_types import AnyArray
from ..protocol import SPECTRAL, Stack, Statistics, Survey
from ..stages import jitter
from ..stages.deciding import Decision, Noise, Rule
from ..stages.evening import ODD, Evened, Levels
from ..stages.residuals import GAIN, Residuals
from .kernels import Kernels, Variant, kernels
from .workspace import Workspace

_TILE = 32


class Stencils(NamedTuple):
    """The struct of this name in jitter.cuh."""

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


class Weighted(NamedTuple):
    """The struct of this name in weighted.cuh."""

    y: AnyArray
    weights: AnyArray | None
    weight_stride: int
    unit: AnyArray
    n: int
    series: int


class Swept(NamedTuple):
    """The struct of this name in deciding.cuh."""

    rss: AnyArray
    roughness: AnyArray
    residual_entropy: AnyArray
    roughness_entropy: AnyArray
    series: int
    width: int


def row_kernels(like: AnyArray) -> Kernels:
    return kernels("rows.cu", Variant(value="float32" if like.itemsize == 4 else "float64"))


def _dense(cupy: Any, y: AnyArray, weights: AnyArray | None) -> dict[str, Any]:
    """Return the arguments by which a kernel reads rows and their weights."""
    has_own = weights is not None and weights.shape[0] > 1
    return {
        "y": cupy.ascontiguousarray(y),
        "weights": None if weights is None else cupy.ascontiguousarray(weights),
        "weight_stride": y.shape[1] if has_own else 0,
        "n": y.shape[1],
    }


def survey(cupy: Any, y: AnyArray, weights: AnyArray | None) -> Survey:
    count = y.shape[0]
    found = cupy.empty((len(Survey._fields), count))
    row_kernels(y).per_block("survey", count, **_dense(cupy, y, weights), out=found, count=count)
    return Survey(*found)


def measure_jitter(space: Workspace, stack: Stack) -> jitter.Jitter:
    cupy, (count, n) = space.cupy, stack.y.shape
    dense, table = cupy.ascontiguousarray, space.table(jitter.stencils(stack.penalty))
    batch = Stencils(
        **_dense(cupy, stack.y, stack.weights),
        table=None if table is None else table.astype(stack.y.dtype, copy=False),
        centre=dense(stack.survey.centre),
        scale=dense(stack.survey.scale),
        unit=dense(stack.survey.unit),
        width=jitter.segment_width(n),
    )
    found = cupy.empty((len(jitter.Jitter._fields), count))
    row_kernels(stack.y).per_block("jitter", 2 * count, batch=batch, out=found, count=count)
    return jitter.Jitter(*found)


def weighted_rows(cupy: Any, stack: Stack, unit: AnyArray) -> Weighted:
    unit = cupy.ascontiguousarray(unit)
    return Weighted(**_dense(cupy, stack.y, stack.weights), unit=unit, series=unit.size)


def levels(cupy: Any, stack: Stack) -> Levels:
    rows = weighted_rows(cupy, stack, stack.survey.unit)
    found = cupy.empty((len(Levels._fields), rows.series))
    row_kernels(stack.y).per_block("levels", rows.series, rows=rows, out=found)
    return Levels(*found)


def even(cupy: Any, stack: Stack, z: AnyArray, level: AnyArray) -> Evened:
    rows, dense = weighted_rows(cupy, stack, level * stack.survey.unit), cupy.ascontiguousarray
    out, sums = cupy.empty_like(rows.y), cupy.empty((3, rows.series))
    given = {"z": dense(z), "scale": dense(stack.survey.scale), "odd": ODD}
    row_kernels(stack.y).per_block("even", rows.series, rows=rows, **given, out=out, sums=sums)
    return Evened(out, *sums)


def residual_sums(cupy: Any, stack: Stack, z: AnyArray) -> Residuals:
    rows, dense = weighted_rows(cupy, stack, stack.survey.unit), cupy.ascontiguousarray
    found = cupy.empty((len(Residuals._fields), rows.series))
    given = {"z": dense(z), "scale": dense(stack.survey.scale), "gain": GAIN}
    row_kernels(stack.y).per_block("residual_sums", rows.series, rows=rows, **given, out=found)
    return Residuals(*found)


def decide(
    space: Workspace,
    like: AnyArray,
    rule: Rule,
    found: Statistics,
    observed: AnyArray,
    noise: Noise,
) -> Decision:
    cupy, (count, width), pairs = space.cupy, found["rss"].shape, len(rule.shares) - 1
    dense, out = cupy.ascontiguousarray, cupy.empty((len(Decision._fields), count), np.int64)
    tables: list[Any] = [space.table(f) if isinstance(f, np.ndarray) else f for f in rule]
    row_kernels(like).per_thread(
        "decide",
        count,
        rule=Rule(*tables),
        swept=Swept(**{name: dense(found[name]) for name in SPECTRAL}, series=count, width=width),
        observed=dense(observed),
        noise=Noise(*map(dense, noise)),
        pairs=pairs,
        risks=cupy.empty((pairs, count), np.float32),
        out=out,
    )
    return Decision(*out)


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
