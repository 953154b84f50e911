"""The stages that launch kernels, and the memory that each needs."""

from __future__ import annotations

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray, Array
from ..portable.backend import PortableBackend, in_parts
from ..protocol import Request, Stack, Statistics, Survey
from ..stages.baseline import Iterated, Scheme
from ..stages.deciding import Decision, Noise, Rule
from ..stages.evening import Evened, Levels
from ..stages.fourier import FourierPlan, plan_bytes
from ..stages.jitter import Jitter
from ..stages.misfit import Gauge, Misfit, Pooled, Straying, Upsampling
from ..stages.peaks import Peaks
from ..stages.residuals import Residuals
from . import adaptive, banded, fourier, misfit, rows, spikes
from .driver import CudaDriver
from .workspace import Workspace, even_share, work_bytes

# Kernels that give a series one block or one thread, and cannot work in `shifts`, would run too
# long beyond this many points. There the portable definitions take over on the device: each of
# their operations spreads a series over the whole card.
LONGEST = 1 << 17


class CudaBackend(CudaDriver):
    batch_points = 1 << 25
    batch_share = 0.6  # the rest then holds a solve's scratch for the whole batch

    def row_bytes(self, penalty: Penalty, sweeping: bool) -> int:
        spread_out = self._portable().row_bytes(penalty, sweeping) * (penalty.length > LONGEST)
        return 16 * penalty.length + spread_out  # with the transposed values and weights

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, least = penalty.length, self._table_bytes(penalty, sweeping) + (1 << 12)
        least += max(banded.system_bytes(penalty), 2 * fourier.series_bytes(n))
        return least + (2 * work_bytes(n, 8) if sweeping else 0)

    def survey(self, y: Array, weights: Array | None) -> Survey:
        if y.shape[1] > LONGEST:
            return self._portable().survey(y, weights)
        return rows.survey(self.cupy, y, weights)

    def jitter(self, stack: Stack) -> Jitter:
        if _is_long(stack):
            return self._portable().jitter(stack)
        return rows.measure_jitter(self._sized(stack), stack)

    def levels(self, stack: Stack) -> Levels:
        return self._portable().levels(stack) if _is_long(stack) else rows.levels(self.cupy, stack)

    def even(self, stack: Stack, z: Array, level: Array) -> Evened:
        if _is_long(stack):
            return self._portable().even(stack, z, level)
        return rows.even(self.cupy, stack, z, level)

    def residuals(self, stack: Stack, z: Array) -> Residuals:
        if _is_long(stack):
            return self._portable().residuals(stack, z)
        return rows.residual_sums(self.cupy, stack, z)

    def decide(self, rule: Rule, found: Statistics, observed: Array, noise: Noise) -> Decision:
        return rows.decide(self._space, self._like, rule, found, observed, noise)

    def spikes(self, y: AnyArray, weights: AnyArray | None) -> AnyArray:
        if y.shape[1] > spikes.LONGEST:
            return self._portable().spikes(y, weights)
        self._space.limit_to(self.scratch // 2)  # the tables of what follows need room too
        return spikes.search(self._space, y, weights)

    def solve(self, stack: Stack, lam: AnyArray, target: AnyArray | None) -> AnyArray:
        return self._systems(stack, lam[:, None]).solve()

    def variance(self, stack: Stack, lam: AnyArray) -> Statistics:
        return self._systems(stack, lam[:, None]).variance()

    def adapt(self, stack: Stack, lam: AnyArray) -> AnyArray:
        precise = not adaptive.may_be_single(stack.penalty)
        profile, given_up = adaptive.adapt(self._systems(stack, lam[:, None], precise))
        if precise or not (again := self.positions(given_up)).size:
            return profile
        redone = adaptive.adapt(self._systems(stack.rows(again), lam[again, None], True))[0]
        if again.size == lam.size:
            return redone
        profile[again] = redone
        return profile

    def baseline(self, stack: Stack, lam: AnyArray, scheme: Scheme, precise: bool) -> Iterated:
        return self._systems(stack, lam[:, None], precise).baseline(scheme)

    def peaks(self, stack: Stack) -> Peaks:
        if _is_long(stack):
            return self._portable().peaks(stack)
        return misfit.measure_peaks(self._sized(stack), stack)

    def misfit(
        self, stack: Stack, gauge: Gauge, z: Array, way: Upsampling, before: Array
    ) -> Misfit:
        if _is_long(stack):
            return self._portable().misfit(stack, gauge, z, way, before)
        return misfit.measure_misfit(self.cupy, stack, gauge, z, way, before)

    def straying(self, stack: Stack, gauge: Gauge, z: Array) -> Straying:
        if _is_long(stack):
            return self._portable().straying(stack, gauge, z)
        return misfit.straying(self.cupy, stack, gauge, z)

    def pooled(self, stack: Stack, z: Array, size: int) -> Pooled:
        if _is_long(stack):
            return self._portable().pooled(stack, z, size)
        return misfit.pooled(self.cupy, stack, z, size)

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        spectral = request.entropy or not request.leverage
        systems = self._systems(stack, lams, spectral and request.precise)
        found = systems.spectra(request, _is_long(stack)) if spectral else {}
        return found | systems.leverages() if request.leverage else found

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        if _is_long(stack):
            return self._portable().sweep_fourier(stack, plan, request)
        space = self._sized(stack)
        height = even_share(stack.y.shape[0], space.room // fourier.series_bytes(plan.length) - 1)

        def sweep(part: Stack, _: Array) -> Statistics:
            return fourier.sweep(space, part, plan, request)

        return in_parts(sweep, stack, stack.survey.unit[:, None], height)

    def _systems(self, stack: Stack, lams: AnyArray, precise: bool = False) -> banded.Systems:
        return banded.Systems(self._sized(stack), self.survey, stack, lams, precise)

    def _portable(self) -> PortableBackend:
        portable = PortableBackend(None)
        portable.scratch = self.scratch // 2
        return portable

    def _sized(self, stack: Stack) -> Workspace:
        self._space.limit_to(max(0, self.scratch - self._table_bytes(stack.penalty, True)))
        return self._space

    @staticmethod
    def _table_bytes(penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        stencils = 0 if penalty.steps is None else 8  # the jitter's coefficients
        return 8 * n * (d + 1 + stencils) + (plan_bytes(n, d) if sweeping else 0)


def _is_long(stack: Stack) -> bool:
    return stack.penalty.length > LONGEST
