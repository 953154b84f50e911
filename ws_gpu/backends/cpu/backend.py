"""Sizes the scratch, and calls the kernels."""

from __future__ import annotations

import os

import numpy as np
import scipy.fft

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray, Array
from ...base.arrays import aligned_empty
from .. import stages
from ..protocol import LEVERAGE, SPECTRAL, Backend, Request, Stack, Statistics, Survey
from ..stages.adaptive import stiffest, tuning
from ..stages.baseline import Iterated, Scheme
from ..stages.deciding import Decision, Noise, Rule
from ..stages.evening import REACH, Evened, Levels
from ..stages.fourier import FourierPlan, plan_bytes
from ..stages.jitter import MOST_SEGMENTS, Jitter, least_square, segment_width, stencils
from ..stages.misfit import Gauge, Misfit, Pooled, Straying, Upsampling
from ..stages.peaks import RULE, Peaks, level_count
from ..stages.residuals import Residuals
from ..stages.spikes import MISFITS
from . import (
    adaptive,
    banded,
    baseline,
    deciding,
    evening,
    fourier,
    jitter,
    misfit,
    peaks,
    residuals,
    spikes,
    survey,
)
from .solver import TILE_POINTS, Solver, filling_up, frozen, lane_bytes, sweep_spectra, weights_of


class CpuBackend(Backend):
    cached_points = 1 << 16
    batch_points = 1 << 21  # a batch costs a millisecond of Python, which this makes 2% of its time
    may_be_left = True

    def workers(self, asked: int | None, banded: bool) -> int:
        allowed = getattr(os, "sched_getaffinity", None)
        return asked or (len(allowed(0)) if allowed else os.cpu_count() or 1)

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        return lane_bytes(penalty) + 8 * n + (plan_bytes(n, d) + 48 * n if sweeping else 0)

    def survey(self, y: Array, weights: Array | None) -> Survey:
        found = np.empty((5, y.shape[0]))
        survey.survey(frozen(y), None if weights is None else frozen(weights), found)
        return Survey(*found)

    def jitter(self, stack: Stack) -> Jitter:
        _, unit, _, centre, scale = stack.survey
        settings = np.array([1 / scale, 1 / unit, least_square(centre, scale)])
        weights = None if stack.weights is None else frozen(stack.weights)
        found = np.empty((len(Jitter._fields), unit.size))
        jitter.measure(
            y=frozen(stack.y),
            weights=weights,
            table=stencils(stack.penalty),
            settings=settings,
            width=segment_width(stack.penalty.length),
            squares=aligned_empty((stack.penalty.length + jitter.LANES,), np.float32),
            levels=np.empty(MOST_SEGMENTS),
            out=found,
        )
        return Jitter(*found)

    def levels(self, stack: Stack) -> Levels:
        count, n = stack.y.shape
        found, work = np.empty((3, count)), np.empty((2, n + 2 * REACH), np.float32)
        evening.levels(frozen(stack.y), weights_of(stack), stack.survey.unit, work, found)
        return Levels(*found)

    def even(self, stack: Stack, z: Array, level: Array) -> Evened:
        y, (_, unit, _, _, scale) = frozen(stack.y), stack.survey
        out, sums = np.empty_like(y), np.empty((3, y.shape[0]))
        evening.even(y, weights_of(stack), frozen(z), level * unit, scale, out, sums)
        return Evened(out, *sums)

    def residuals(self, stack: Stack, z: Array) -> Residuals:
        (count, n), (_, unit, _, _, scale) = stack.y.shape, stack.survey
        weights = None if stack.weights is None else frozen(stack.weights)
        work = np.full(n + residuals.LANES, np.nan, np.float32)
        found = np.empty((len(Residuals._fields), count))
        residuals.measure(frozen(stack.y), weights, frozen(z), unit, scale, work, found)
        return Residuals(*found)

    def spikes(self, y: Array, weights: Array | None) -> Array:
        n, marks = y.shape[1], np.zeros(y.shape, bool)
        values, masses, positions, reach, work = np.zeros((5, n + spikes.SPARE))
        scratch = spikes.Scratch(values, masses, positions, reach, work, np.empty(n, np.intp))
        given = frozen(np.ones((1, n)) if weights is None else weights)
        spikes.search(frozen(y), given, weights is not None, MISFITS, scratch, marks)
        return marks

    def solve(self, stack: Stack, lam: AnyArray, target: Array | None) -> Array:
        out = np.empty(stack.y.shape, stack.y.dtype) if target is None else target
        solver = self._solver(stack)
        for rows, shared in solver.groups(np.arange(lam.size), lam):
            banded.solve(solver.systems(rows, lam[rows], shared), out)
        return out

    def variance(self, stack: Stack, lam: AnyArray) -> Statistics:
        out = np.empty(stack.y.shape)
        sums = self._solver(stack).leverages(np.arange(lam.size), lam, out)
        return dict(zip(LEVERAGE, sums[:, :, None], strict=True)) | {"variance": out}

    def adapt(self, stack: Stack, lam: AnyArray) -> Array:
        penalty, out = stack.penalty, np.empty(stack.y.shape)
        solver = Solver(stack, self.scratch, stages.adaptive.numbers_per_point(penalty.order))
        systems = solver.systems(np.arange(lam.size), lam, shared=False)
        factors = aligned_empty((4 * penalty.order * penalty.length, solver.lanes))
        slots = aligned_empty((adaptive.SLOTS, penalty.length, solver.lanes))
        rule = tuning(penalty.order)
        adaptive.adapt(systems._replace(table=factors), rule, stiffest(penalty), slots, out)
        return out

    def baseline(self, stack: Stack, lam: AnyArray, scheme: Scheme, precise: bool) -> Iterated:
        n, d, real = (
            stack.penalty.length,
            stack.penalty.order,
            np.float64 if precise else np.float32,
        )
        solver = Solver(stack, self.scratch, stages.baseline.numbers_per_point(d))
        solver.lanes *= 1 if precise or solver.lanes == 1 else 2  # in the same memory
        systems = solver.systems(np.arange(lam.size), lam, shared=False)._replace(
            table=solver.table.view(real), aims=solver.aims.view(real)
        )
        table = aligned_empty((n, baseline.SLOTS, solver.lanes), real)
        table[...] = 1.0  # idle lanes compute too, and subnormal leftovers would slow all of them
        z, ends = np.empty(stack.y.shape, stack.y.dtype), np.empty((2, lam.size))
        baseline.iterate(systems, scheme, table, np.ones((baseline.NOTES, solver.lanes)), z, ends)
        return Iterated(z, *ends)

    def peaks(self, stack: Stack) -> Peaks:
        (count, n), (_, unit, _, centre, scale) = stack.y.shape, stack.survey
        levels, found = level_count(n), np.empty((len(Peaks._fields), count))
        responses = 3 * n + peaks.LANES * (levels + 1)
        scratch = peaks.Scratch(
            values=np.empty(n + peaks.SPARE),
            spread=np.empty(n + peaks.SPARE, np.float32),
            responses=np.empty(responses, np.float32),
            strong=np.empty((2, responses), np.float32),
            bends=np.empty(levels),
        )
        rows, edges = (frozen(stack.y), weights_of(stack)), np.empty(levels + 2, np.intp)
        peaks.measure(RULE, *rows, np.array([unit, centre, scale]), scratch, edges, found)
        return Peaks(*found)

    def misfit(
        self, stack: Stack, gauge: Gauge, z: Array, way: Upsampling, before: Array
    ) -> Misfit:
        work, sums = np.empty(stack.y.shape[1], np.float32), np.empty((4, stack.y.shape[0]))
        residual = np.ascontiguousarray(before)
        misfit.misfit(*_gauged(stack, gauge), frozen(z), way, work, residual, sums)
        return Misfit._make((*sums, residual))

    def straying(self, stack: Stack, gauge: Gauge, z: Array) -> Straying:
        work, found = np.empty(stack.y.shape[1]), np.empty((3, stack.y.shape[0]))
        misfit.straying(*_gauged(stack, gauge), frozen(z), work, found)
        return Straying(*found)

    def pooled(self, stack: Stack, z: Array, size: int) -> Pooled:
        (count, n), rows = stack.y.shape, (frozen(stack.y), weights_of(stack), frozen(z))
        found = Pooled(np.empty((count, -(-n // size)), np.float32), np.empty(count))
        misfit.pooled(*rows, size, np.empty(n + misfit.LANES), *found)
        return found

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        solver, count = self._solver(stack), stack.y.shape[0]
        lams = np.broadcast_to(lams, (count, lams.shape[1]))
        found: Statistics = {}
        if request.entropy or not request.leverage:
            found |= zip(SPECTRAL, sweep_spectra(solver, lams, request), strict=True)
        if request.leverage:
            sums = solver.leverages(np.arange(count).repeat(lams.shape[1]), lams.ravel(), None)
            found |= zip(LEVERAGE, sums.reshape(5, *lams.shape), strict=True)
        return found

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        y, (count, n) = frozen(stack.y), stack.y.shape
        found, cancelled = np.zeros((4, count, plan.lams.size)), np.zeros(count, bool)
        spare = self.scratch - self.least_scratch(stack.penalty, sweeping=True)
        height = max(1, min(count, TILE_POINTS // n, spare // (32 * n)))
        values, wide = np.empty((height, n)), np.zeros((2, plan.table.shape[1]))
        filling = y if stack.filling is None else frozen(stack.filling)
        centre, scale = stack.survey.centre, stack.survey.scale
        rows = np.flatnonzero(stack.survey.uniform)
        for table in (None if request.precise else plan.table32, plan.table):
            if table is None or not rows.size:
                continue
            scratch = fourier.Scratch(wide, aligned_empty((4, wide.shape[1]), table.dtype))
            tables = fourier.Tables(
                order=(0,) * plan.order,
                length=n,
                lams=plan.lams,
                turn=plan.turn,
                inverse=plan.inverse,
                end_gains=plan.end_gains,
                wide_table=plan.table,
                table=table,
            )
            for top in range(0, rows.size, height):
                tile = rows[top : top + height]
                fourier.standardise(y, filling, tile, centre, scale, values)
                transformed = scipy.fft.rfft(values[: tile.size], workers=1).view(np.float64)
                fourier.sweep(
                    tables=tables,
                    spectra=transformed,
                    rows=tile,
                    max_loss=request.max_loss,
                    entropy=request.entropy,
                    scratch=scratch,
                    found=found,
                    cancelled=cancelled,
                )
            rows = np.flatnonzero(cancelled)
        return dict(zip(SPECTRAL, found, strict=True))

    def decide(self, rule: Rule, found: Statistics, observed: Array, noise: Noise) -> Decision:
        count, nodes = found["rss"].shape
        rows = filling_up(count, deciding.LANES)
        out = np.empty((len(Decision._fields), rows.size))
        deciding.decide(
            rule=rule,
            found=tuple(frozen(found[name]) for name in SPECTRAL),
            rows=rows,
            series=np.array([observed, *(column[:, 0] for column in noise)]).take(rows, axis=1),
            known=np.empty((len(SPECTRAL), nodes, deciding.LANES)),
            risks=np.empty((len(rule.shares), deciding.LANES)),
            out=out,
        )
        return Decision(*out[:, :count].astype(np.int64))

    def _solver(self, stack: Stack) -> Solver:
        return Solver(stack, self.scratch)


def _gauged(stack: Stack, gauge: Gauge) -> tuple[Array, Array, Array]:
    """Return y, the roots of its weights, and the gauge, whose gain allows for their unit."""
    own = np.array([gauge.gain / np.sqrt(stack.survey.unit), gauge.step, gauge.tall])
    return frozen(stack.y), np.sqrt(weights_of(stack)), own
