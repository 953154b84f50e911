"""Launch the kernels of fourier.cu."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.array_types import AnyArray
from ..protocol import SPECTRAL, Request, Stack, Statistics
from ..stages.fourier import CANCELLATION, PADDING, FourierPlan
from .kernels import Variant, kernels
from .rows import row_kernels
from .shifts import MOST_STEPS
from .workspace import Workspace

_GRID_SLICE = 16  # values of λ between two looks at the early stop
_FULL_LAUNCH = 1 << 15  # threads below which a card idles, so that stopping early saves nothing


class Tables(NamedTuple):
    """The struct of this name in fourier.cu."""

    lams: AnyArray
    turn: AnyArray
    table: AnyArray
    table32: AnyArray | None
    inverse: AnyArray
    end_gains: AnyArray
    n: int
    bins: int
    grid: int


class Prepared(NamedTuple):
    """The struct of this name in fourier.cu."""

    wide: AnyArray
    narrow: AnyArray
    power: AnyArray
    single: AnyArray
    series: int


def series_bytes(length: int) -> int:
    """Return the scratch for one series: its values, their spectrum, and V in two precisions."""
    return 28 * (length + 2 * PADDING + 2)


def sweep(space: Workspace, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
    cupy, (count, n), bins = space.cupy, stack.y.shape, plan.table.shape[1]
    tables = Tables(
        lams=space.table(plan.lams),
        turn=space.table(plan.turn),
        table=space.table(plan.table),
        table32=None if request.precise else space.table(plan.table32),
        inverse=space.table(plan.inverse),
        end_gains=space.table(plan.end_gains),
        n=n,
        bins=bins,
        grid=plan.lams.size,
    )
    rows = count + count % 2
    values, spectra, wide, narrow, power, single = space.scratch(
        ((rows, n), np.float64),
        ((rows, 2 * (n // 2 + 1)), np.float64),
        ((count, 2, bins), np.float64),
        ((count, 2, bins), np.float32),
        ((count,), np.float64),
        ((count,), np.bool_),
    )
    row_kernels(stack.y).per_block(
        "standardise",
        rows,
        y=cupy.ascontiguousarray(stack.y),
        filling=None if stack.filling is None else cupy.ascontiguousarray(stack.filling),
        centre=stack.survey.centre,
        scale=stack.survey.scale,
        out=values,
        n=n,
        count=count,
    )
    space.rfft(values, spectra)
    module = kernels("fourier.cu", Variant(plan.order))
    ready = Prepared(wide, narrow, power, single, series=count)
    module.per_block(
        "prepare", count, plan=tables, ready=ready, spectra=spectra, cancellation=CANCELLATION
    )

    found = cupy.empty((len(SPECTRAL), count, tables.grid))
    stops = math.isfinite(request.max_loss)
    step = max(_GRID_SLICE, _FULL_LAUNCH // count) if stops else tables.grid
    step = min(step, max(1, MOST_STEPS // (count * bins)))
    for first in range(0, tables.grid, step):
        width = min(step, tables.grid - first)
        module.per_thread(
            "sweep",
            count * width,
            plan=tables,
            ready=ready,
            uniform=stack.survey.uniform,
            first=first,
            width=width,
            max_loss=request.max_loss,
            entropy=int(request.entropy),
            found=found,
        )
    return dict(zip(SPECTRAL, found, strict=True))
