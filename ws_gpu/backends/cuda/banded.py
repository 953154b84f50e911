"""Launch the kernels of banded.cu, on as many systems at a time as the workspace holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray
from .. import reweighting
from ..adaptation import numbers_per_point, stiffest, tuning
from ..protocol import LEVERAGE, SPECTRAL, Request, Stack, Statistics
from ..reweighting import Iterated, Scheme
from .kernels import Variant, kernels
from .rows import survey, transposed
from .workspace import Workspace, even_share

_WORTH_SHARING = 32  # series, one warp, from which common factors spare more than they cost


class Batch(NamedTuple):
    """The struct of this name in systems.cuh."""

    y: AnyArray
    weights: AnyArray | None
    weight_rows: int
    steps: AnyArray | None
    observed: AnyArray
    unit: AnyArray
    centre: AnyArray
    scale: AnyArray
    lams: AnyArray
    lam_stride: int
    profile: AnyArray | None
    common: AnyArray | None
    n: int
    series: int
    grid: int


class Run(NamedTuple):
    """The struct of this name in systems.cuh."""

    first: int
    size: int
    table: AnyArray


def system_bytes(penalty: Penalty) -> int:
    """Return the most scratch that any kernel takes for one system."""
    return 8 * (penalty.length + 2) * (penalty.order + 3)


class Systems:
    """The stacked systems of a batch: each series with each λ of `lams`, (series or 1, grid)."""

    def __init__(
        self, space: Workspace, stack: Stack, lams: AnyArray, precise: bool = False
    ) -> None:
        self.space, self.cupy, self.stack = space, space.cupy, stack
        self.order, self.room = stack.penalty.order, space.room
        self.real = np.dtype(np.float64 if precise else np.float32)
        self.variant = Variant(self.order, stack.y.dtype.name, self.real.name)
        self.kernels = kernels("banded.cu", self.variant)
        dense, weights, (count, n) = self.cupy.ascontiguousarray, stack.weights, stack.y.shape
        self.batch = Batch(
            y=transposed(self.cupy, stack.y),
            weights=None if weights is None else transposed(self.cupy, weights),
            weight_rows=1 if weights is None else weights.shape[0],
            steps=space.table(stack.penalty.steps),
            observed=dense(stack.survey.observed),
            unit=dense(stack.survey.unit),
            centre=dense(stack.survey.centre),
            scale=dense(stack.survey.scale),
            lams=dense(lams),
            lam_stride=lams.shape[1] if lams.shape[0] > 1 else 0,
            profile=None if stack.profile is None else transposed(self.cupy, stack.profile),
            common=None,
            n=n,
            series=count,
            grid=lams.shape[1],
        )

    def solve(self) -> AnyArray:
        batch = self._with_common_factors()
        out = self.cupy.empty(batch.y.shape, batch.y.dtype)
        for run, _ in self._runs(batch.n * (self.order + 1)):
            self.kernels.per_thread("solve", run.size, batch=batch, run=run, out=out)
        return transposed(self.cupy, out)

    def variance(self) -> Statistics:
        out = self.cupy.empty(self.batch.y.shape)
        return self.leverages(out) | {"variance": transposed(self.cupy, out)}

    def adapt(self) -> AnyArray:
        batch, out = self.batch, self.cupy.empty(self.batch.y.shape)
        given = {"rule": tuning(self.order), "stiffest": stiffest(self.stack.penalty), "out": out}
        for run, _ in self._runs(batch.n * numbers_per_point(self.order)):
            kernels("adaptive.cu", self.variant).per_thread(
                "adapt", run.size, batch=batch, run=run, **given
            )
        return out.T  # the solve that follows wants it this way round

    def baseline(self, scheme: Scheme) -> Iterated:
        batch = self.batch
        out, outcomes = self.cupy.empty(batch.y.shape, batch.y.dtype), self.cupy.empty(batch.series)
        given = {"batch": batch, "scheme": scheme, "out": out, "outcomes": outcomes}
        for run, _ in self._runs(batch.n * reweighting.numbers_per_point(self.order)):
            kernels("baseline.cu", self.variant).per_thread("iterate", run.size, run=run, **given)
        return Iterated(transposed(self.cupy, out), outcomes)

    def leverages(self, variance: AnyArray | None = None) -> Statistics:
        batch = self.batch
        found = self.cupy.empty((len(LEVERAGE), batch.series, batch.grid))
        for run, _ in self._runs(batch.n * (self.order + 2)):
            self.kernels.per_thread(
                "leverages", run.size, batch=batch, run=run, found=found, variance=variance
            )
        return dict(zip(LEVERAGE, found, strict=True))

    def spectra(self, request: Request) -> Statistics:
        batch, n = self._with_common_factors(), self.batch.n
        found = self.cupy.zeros((len(SPECTRAL), batch.series, batch.grid))
        # The spectra take the place of the table, which is spent by then.
        for run, series in self._runs((n + 1) * (self.order + 1), rows=2):
            given = {"batch": batch, "run": run, "max_loss": request.max_loss, "found": found}
            self.kernels.per_thread("residuals", run.size, series=series, **given)
            if request.entropy:
                shape = (2 * run.size, 2 * (n // 2 + 1))
                spectra = self.cupy.ndarray(shape, self.real, run.table.data)
                self.space.rfft(series, spectra)
                self.kernels.per_block("entropies", run.size, spectra=spectra, **given)
        return dict(zip(SPECTRAL, found, strict=True))

    def _runs(self, table: int, rows: int = 0) -> Iterator[tuple[Run, AnyArray]]:
        """Yield equal runs with their output, for systems that take `table` numbers and `rows`."""
        n, total = self.batch.n, self.batch.series * self.batch.grid
        table = max(table, rows * (n + 2))
        step = even_share(total, self.room // (8 * table + rows * n * self.real.itemsize))
        for first in range(0, total, step):
            size = min(step, total - first)
            scratch, series = self.space.scratch(
                ((size * table,), np.float64), ((size * rows, n), self.real)
            )
            yield Run(first, size, scratch), series

    def _with_common_factors(self) -> Batch:
        """Factorise once for each λ, if the series share their weights and there is room."""
        batch, d = self.batch, self.order
        shape = (3 + 4 * d * batch.n + d * d, batch.grid)
        size = 8 * shape[0] * shape[1]
        alike = batch.weight_rows == 1 and batch.profile is None
        if not alike or batch.series < _WORTH_SHARING or size > self.room // 2:
            return batch
        self.room -= size
        common = self.cupy.empty(shape)
        whole = survey(self.cupy, self.cupy.zeros((1, batch.n), batch.y.dtype), self.stack.weights)
        self.kernels.per_thread(
            "tabulate",
            batch.grid,
            batch=batch,
            observed=whole.observed,
            unit=whole.unit,
            common=common,
        )
        return batch._replace(common=common)
