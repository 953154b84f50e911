"""Launch the kernels of misfit.cu, and of peaks.cuh, which it includes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base.array_types import AnyArray
from ...base.pinned import to_gpu
from ..protocol import Stack
from ..stages import misfit, peaks
from .kernels import Kernels, Variant, kernels
from .rows import weighted_rows
from .workspace import Workspace, even_share


class Bareness(NamedTuple):
    """The struct of this name in misfit.cu."""

    steps: int = misfit.STEPS
    bent: float = misfit.BENT
    half_bent: float = misfit.HALF_BENT
    cliff: float = misfit.CLIFF
    beside: int = misfit.BESIDE


def _kernels(stack: Stack) -> Kernels:
    return kernels("misfit.cu", Variant(value=stack.y.dtype.name))


def measure_peaks(space: Workspace, stack: Stack) -> peaks.Peaks:
    cupy, rows = space.cupy, weighted_rows(space.cupy, stack, stack.survey.unit)
    found = cupy.empty((len(peaks.Peaks._fields), rows.series))
    given = {"scale": cupy.ascontiguousarray(stack.survey.scale), "rule": peaks.RULE, "out": found}
    height = even_share(rows.series, space.room // ((2 * rows.y.itemsize + 20) * rows.n))
    values, floats = space.scratch(
        ((height, 2 * rows.n), rows.y.dtype), ((height, 5 * rows.n), np.float32)
    )
    given |= {"levels": peaks.level_count(rows.n), "values": values, "floats": floats}
    for first in range(0, rows.series, height):
        blocks = min(height, rows.series - first)
        _kernels(stack).per_block("measure_peaks", blocks, rows=rows, first=first, **given)
    return peaks.Peaks(*found)


def measure_misfit(
    cupy: Any,
    stack: Stack,
    gauge: misfit.Gauge,
    z: AnyArray,
    way: misfit.Upsampling,
    before: AnyArray,
) -> misfit.Misfit:
    rows, dense = weighted_rows(cupy, stack, stack.survey.unit), cupy.ascontiguousarray
    sums, residual = cupy.empty((4, rows.series)), dense(before)
    _kernels(stack).per_block(
        "misfit",
        rows.series,
        rows=rows,
        gauge=misfit.Gauge(*map(dense, gauge)),
        nodes=dense(z),
        width=z.shape[1],
        node=to_gpu(way.node.astype(np.int64)),
        share=to_gpu(way.share.astype(z.dtype)),
        knee=misfit.KNEE,
        residual=residual,
        out=sums,
    )
    return misfit.Misfit._make((*sums, residual))


def straying(cupy: Any, stack: Stack, gauge: misfit.Gauge, z: AnyArray) -> misfit.Straying:
    rows, dense = weighted_rows(cupy, stack, stack.survey.unit), cupy.ascontiguousarray
    found = cupy.empty((3, rows.series))
    given = {"gauge": misfit.Gauge(*map(dense, gauge)), "z": dense(z), "out": found}
    _kernels(stack).per_block("straying", rows.series, rows=rows, **given, rule=Bareness())
    return misfit.Straying(*found)


def pooled(cupy: Any, stack: Stack, z: AnyArray, size: int) -> misfit.Pooled:
    rows, dense = weighted_rows(cupy, stack, stack.survey.unit), cupy.ascontiguousarray
    count = -(-rows.n // size)
    found = misfit.Pooled(cupy.empty((rows.series, count), np.float32), cupy.empty(rows.series))
    given = {"scale": dense(stack.survey.scale), "z": dense(z), "size": size, "count": count}
    _kernels(stack).per_block("pooled", rows.series, rows=rows, **given, **found._asdict())
    return found
