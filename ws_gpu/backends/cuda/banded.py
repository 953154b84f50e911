"""Launch the kernels of banded.cu, on as many systems at a time as the workspace holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray
from ...base.entropy import entropy_of_power
from ..protocol import LEVERAGE, SPECTRAL, Request, Stack, Statistics, Survey
from ..stages import baseline
from ..stages.baseline import Iterated, Scheme
from .kernels import Variant, kernels
from .rows import transposed
from .shifts import MOST_STEPS, parked_numbers, shifts
from .workspace import Workspace, even_share

_WORTH_SHARING = 32  # series, one warp, from which common factors spare more than they cost

Surveyor = Callable[[AnyArray, AnyArray | None], Survey]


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
    table: AnyArray | None
    begin: int = 0
    end: int = 0
    parked: AnyArray | None = None


def system_bytes(penalty: Penalty) -> int:
    """Return the most scratch that any kernel takes for one system."""
    return 8 * (penalty.length + 2) * (penalty.order + 3) + 8 * parked_numbers(penalty.order)


class Systems:
    """The stacked systems of a batch: each series with each λ of `lams`, (series or 1, grid)."""

    def __init__(
        self, space: Workspace, survey: Surveyor, stack: Stack, lams: AnyArray, precise: bool
    ) -> None:
        self.survey = survey
        self.space, self.cupy, self.stack = space, space.cupy, stack
        self.order, self.room = stack.penalty.order, space.room
        self.real = np.dtype(np.float64 if precise else np.float32)
        self.variant = Variant(
            self.order, stack.y.dtype.name, self.real.name, stack.penalty.steps is None
        )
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
        if self.stack.has_one_lam:
            self._share_factors()
        out = self.cupy.empty(self.batch.y.shape, self.batch.y.dtype)
        self.launch("banded.cu", "solve", self.batch.n * (self.order + 1), passes=2, out=out)
        return transposed(self.cupy, out)

    def variance(self) -> Statistics:
        out = self.cupy.empty(self.batch.y.shape)
        return self.leverages(out) | {"variance": transposed(self.cupy, out)}

    def baseline(self, scheme: Scheme) -> Iterated:
        batch = self.batch
        out, ends = (
            self.cupy.empty(batch.y.shape, batch.y.dtype),
            self.cupy.empty((2, batch.series)),
        )
        table = math.ceil(batch.n * baseline.numbers_per_point(self.order) * self.real.itemsize / 8)
        passes = 2 + 3 * scheme.rounds
        self.launch("baseline.cu", "iterate", table, passes, scheme=scheme, out=out, ends=ends)
        return Iterated(transposed(self.cupy, out), *ends)

    def leverages(self, variance: AnyArray | None = None) -> Statistics:
        batch = self.batch._replace(common=None)
        found = self.cupy.empty((len(LEVERAGE), batch.series, batch.grid))
        table = batch.n * (self.order + 2)
        self.launch("banded.cu", "leverages", table, 2, batch=batch, found=found, variance=variance)
        return dict(zip(LEVERAGE, found, strict=True))

    def spectra(self, request: Request, is_long: bool) -> Statistics:
        """A block would take too long over the spectra of a series that `is_long`."""
        self._share_factors()
        batch, n, module = self.batch, self.batch.n, kernels("banded.cu", self.variant)
        found = self.cupy.zeros((len(SPECTRAL), batch.series, batch.grid))
        given = {"max_loss": math.inf if is_long else request.max_loss, "found": found}
        # The spectra take the place of the table, which is spent by then.
        for run, series in self._runs((n + 1) * (self.order + 1), rows=2):
            self._in_shifts("banded.cu", "residuals", run, 2, series=series, **given)
            if not request.entropy:
                continue
            assert run.table is not None
            spectra = self.cupy.ndarray((2 * run.size, 2 * (n // 2 + 1)), self.real, run.table.data)
            self.space.rfft(series, spectra)
            if not is_long:
                module.per_block(
                    "entropies", run.size, batch=batch, run=run, spectra=spectra, **given
                )
                continue
            real, imag = (spectra[:, part::2].astype(np.float64) for part in (0, 1))
            systems = self.cupy.arange(run.first, run.first + run.size)
            entropies = self.cupy.reshape(entropy_of_power(real * real + imag * imag), (-1, 2)).T
            found[2:, systems % batch.series, systems // batch.series] = entropies
        return dict(zip(SPECTRAL, found, strict=True))

    def launch(self, file: str, name: str, table: int, passes: int, **arguments: Any) -> None:
        """Run a kernel that keeps `table` float64 for each system, and makes so many passes."""
        for run, _ in self._runs(table):
            self._in_shifts(file, name, run, passes, **arguments)

    def _in_shifts(self, file: str, name: str, run: Run, passes: int, **arguments: Any) -> None:
        ranges = shifts(passes * self.batch.n, run.size, self.order)
        run = run if len(ranges) > 1 else run._replace(parked=None)
        for begin, end in ranges:
            given = {"batch": self.batch, "run": run._replace(begin=begin, end=end)} | arguments
            kernels(file, self.variant).per_thread(name, run.size, **given)

    def _runs(self, table: int, rows: int = 0) -> Iterator[tuple[Run, AnyArray]]:
        """Yield equal runs with their output, for systems that take `table` numbers and `rows`."""
        n, total = self.batch.n, self.batch.series * self.batch.grid
        table, state = max(table, rows * (n + 2)), parked_numbers(self.order)
        each = 8 * (table + state) + rows * n * self.real.itemsize
        step = even_share(total, min(self.room // each, MOST_STEPS // n))
        for first in range(0, total, step):
            size = min(step, total - first)
            scratch, series, parked = self.space.scratch(
                ((size * table,), np.float64),
                ((size * rows, n), self.real),
                ((size, state), np.float64),
            )
            yield Run(first, size, scratch, parked=parked), series

    def _share_factors(self) -> None:
        """Factorise once for each λ, if the series share their weights and there is room."""
        batch, d = self.batch, self.order
        shape = (3 + 4 * d * batch.n + d * d, batch.grid)
        size = 8 * shape[0] * shape[1]
        alike = batch.weight_rows == 1 and batch.profile is None
        if not alike or batch.series < _WORTH_SHARING or size > self.room // 2:
            return
        self.room -= size
        common = self.cupy.empty(shape)
        # A series that misses no weighted point has the survey of its weights.
        whole = self.survey(self.cupy.zeros((1, batch.n), batch.y.dtype), self.stack.weights)
        run = Run(0, batch.grid, None, parked=self.cupy.empty((batch.grid, parked_numbers(d))))
        given = {"observed": whole.observed, "unit": whole.unit, "common": common}
        self._in_shifts("banded.cu", "tabulate", run, 1, **given)
        self.batch = batch._replace(common=common)
