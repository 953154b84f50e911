"""The stages that launch kernels, and the memory that each needs."""

from __future__ import annotations

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray, Array, Floats
from ..fourier import FourierPlan, plan_bytes
from ..jitter import Jitter
from ..portable import in_parts
from ..protocol import Request, Stack, Statistics, Survey
from ..reweighting import Iterated, Scheme
from . import banded, fourier, rows, spikes
from .driver import CudaDriver
from .workspace import Workspace, even_share, work_bytes


class CudaBackend(CudaDriver):
    batch_points = 1 << 25
    batch_share = 1 / 3

    def row_bytes(self, penalty: Penalty, sweeping: bool) -> int:
        return 16 * penalty.length  # the transposed values and weights

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, least = penalty.length, self._table_bytes(penalty, sweeping) + (1 << 12)
        least += max(banded.system_bytes(penalty), 2 * fourier.series_bytes(n))
        return least + (2 * work_bytes(n, 8) if sweeping else 0)

    def spread(self, found: Statistics, matrix: Floats) -> Statistics:
        return rows.spread(self._space, self._like, found, matrix)

    def survey(self, y: Array, weights: Array | None) -> Survey:
        return rows.survey(self.cupy, y, weights)

    def jitter(self, stack: Stack) -> Jitter:
        return rows.measure_jitter(self._sized(stack), stack)

    def spikes(self, y: AnyArray, weights: AnyArray | None) -> AnyArray:
        self._space.limit_to(self.scratch // 2)  # the tables of what follows need room too
        return spikes.search(self._space, y, weights)

    def solve(self, stack: Stack, lam: AnyArray, target: AnyArray | None) -> AnyArray:
        return banded.Systems(self._sized(stack), stack, lam[:, None]).solve()

    def variance(self, stack: Stack, lam: AnyArray) -> Statistics:
        return banded.Systems(self._sized(stack), stack, lam[:, None]).variance()

    def adapt(self, stack: Stack, lam: AnyArray) -> AnyArray:
        return banded.Systems(self._sized(stack), stack, lam[:, None]).adapt()

    def baseline(self, stack: Stack, lam: AnyArray, scheme: Scheme) -> Iterated:
        return banded.Systems(self._sized(stack), stack, lam[:, None]).baseline(scheme)

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        spectral = request.entropy or not request.leverage
        systems = banded.Systems(self._sized(stack), stack, lams, spectral and request.precise)
        found = systems.spectra(request) if spectral else {}
        return found | systems.leverages() if request.leverage else found

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        space = self._sized(stack)
        height = even_share(stack.y.shape[0], space.room // fourier.series_bytes(plan.length) - 1)

        def sweep(part: Stack, _: Array) -> Statistics:
            return fourier.sweep(space, part, plan, request)

        return in_parts(sweep, stack, stack.survey.unit[:, None], height)

    def _sized(self, stack: Stack) -> Workspace:
        self._space.limit_to(max(0, self.scratch - self._table_bytes(stack.penalty, True)))
        return self._space

    @staticmethod
    def _table_bytes(penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        stencils = 0 if penalty.steps is None else 8  # the jitter's coefficients
        return 8 * n * (d + 1 + stencils) + (plan_bytes(n, d) if sweeping else 0)
