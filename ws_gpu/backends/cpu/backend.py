"""Sizes the scratch, groups the systems and calls the kernels."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from ..._abscissa import Penalty
from ..._arrays import Array, Floats, Indices, aligned_empty
from ..fourier import FourierPlan, plan_bytes
from ..jitter import MOST_SEGMENTS, Jitter, least_square, segment_width, stencils
from ..protocol import LEVERAGE, SPECTRAL, Backend, Request, Stack, Statistics, Survey
from . import banded, jitter, spectra, survey

_LANES = 8  # two AVX2 registers of float64, which hides half of a recurrence's latency
_TILE_POINTS = 1 << 15  # points that go from kernel to FFT to kernel within a 512 KB cache
_WORTH_SHARING = 32  # systems from which one common factorisation is quicker than one per lane


class CpuBackend(Backend):
    batch_points = 1 << 21  # a batch costs a millisecond of Python, which this makes 2% of its time

    def workers(self, asked: int | None, banded: bool) -> int:
        allowed = getattr(os, "sched_getaffinity", None)
        return asked or (len(allowed(0)) if allowed else os.cpu_count() or 1)

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        return _lane_bytes(penalty) + 8 * n + (plan_bytes(n, d) + 48 * n if sweeping else 0)

    def survey(self, y: Array, weights: Array | None) -> Survey:
        found = np.empty((5, y.shape[0]))
        survey.survey(_frozen(y), None if weights is None else _frozen(weights), found)
        return Survey(*found)

    def jitter(self, stack: Stack) -> Jitter:
        _, unit, _, centre, scale = stack.survey
        settings = np.array([1 / scale, 1 / unit, least_square(centre, scale)])
        weights = None if stack.weights is None else _frozen(stack.weights)
        found = np.empty((len(Jitter._fields), unit.size))
        jitter.measure(
            y=_frozen(stack.y),
            weights=weights,
            table=stencils(stack.penalty),
            settings=settings,
            width=segment_width(stack.penalty.length),
            squares=aligned_empty((stack.penalty.length + jitter.LANES,), np.float32),
            levels=np.empty(MOST_SEGMENTS),
            out=found,
        )
        return Jitter(*found)

    def solve(self, stack: Stack, lam: Array, target: Array | None) -> Array:
        out = np.empty(stack.y.shape, stack.y.dtype) if target is None else target
        solver = self._solver(stack)
        for rows, shared in solver.groups(np.arange(lam.size), lam):
            banded.solve(*solver.arguments(rows, lam[rows], shared), out)
        return out

    def variance(self, stack: Stack, lam: Array) -> Array:
        out = np.empty(stack.y.shape)
        self._solver(stack).leverages(np.arange(lam.size), lam, out)
        return out

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        solver, count = self._solver(stack), stack.y.shape[0]
        lams = np.broadcast_to(lams, (count, lams.shape[1]))
        found: Statistics = {}
        if request.entropy or not request.leverage:
            found |= zip(SPECTRAL, _sweep_spectra(solver, lams, request), strict=True)
        if request.leverage:
            sums = solver.leverages(np.arange(count).repeat(lams.shape[1]), lams.ravel(), None)
            found |= zip(LEVERAGE, sums.reshape(5, *lams.shape), strict=True)
        return found

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        y, (count, n) = _frozen(stack.y), stack.y.shape
        found, cancelled = np.zeros((4, count, plan.lams.size)), np.zeros(count, bool)
        spare = self.scratch - self.least_scratch(stack.penalty, sweeping=True)
        height = max(1, min(count, _TILE_POINTS // n, spare // (32 * n)))
        values, wide = np.empty((height, n)), np.zeros((3, plan.table.shape[1]))
        tables = plan.lams, plan.turn, plan.table, plan.inverse
        rows = np.flatnonzero(stack.survey.uniform)
        for table in (None if request.precise else plan.table32, plan.table):
            if table is None or not rows.size:
                continue
            work = aligned_empty((4, wide.shape[1]), table.dtype)
            for top in range(0, rows.size, height):
                tile = rows[top : top + height]
                spectra.standardise(y, tile, stack.survey.centre, stack.survey.scale, values)
                transformed = scipy.fft.rfft(values[: tile.size], workers=1).view(np.float64)
                spectra.sweep(
                    (0,) * plan.order, n, transformed, tile, tables, table, request.max_loss,
                    wide, work, found, cancelled,
                )  # fmt: skip
            rows = np.flatnonzero(cancelled)
        return dict(zip(SPECTRAL, found, strict=True))

    def _solver(self, stack: Stack) -> _Solver:
        return _Solver(stack, self.scratch)


class _Solver:
    """The banded kernels' arguments for one stack."""

    def __init__(self, stack: Stack, scratch: int) -> None:
        self.penalty, self.survey = stack.penalty, stack.survey
        n, d = stack.penalty.length, stack.penalty.order
        self.y = _frozen(stack.y)
        self.weights = _frozen(np.ones((1, n)) if stack.weights is None else stack.weights)
        lane = _lane_bytes(stack.penalty) + 40 * n
        self.lanes = _LANES if scratch >= (_LANES + 4) * lane else 1
        self.tiles = max(1, min(_TILE_POINTS // n, scratch // lane - 4) // self.lanes)
        self.table = aligned_empty((n * (d + 1), self.lanes))
        self.aims = aligned_empty((n, self.lanes))

    def groups(self, rows: Indices, lam: Floats) -> Iterator[tuple[Indices, bool]]:
        """Split positions in `rows` into groups, and say whether each has one matrix."""
        alone = np.ones(rows.size, bool)
        if self.weights.shape[0] == 1 and self.lanes > 1 and rows.size >= _WORTH_SHARING:
            complete = self.survey.observed[rows] == np.count_nonzero(self.weights)
            if complete.all() and (lam == lam[0]).all():
                yield np.arange(rows.size), True
                return
            values, counts = np.unique(lam[complete], return_counts=True)
            for value in values[counts >= _WORTH_SHARING]:
                members = complete & (lam == value)
                alone &= ~members
                yield np.flatnonzero(members), True
        if alone.any():
            yield np.flatnonzero(alone), False

    def arguments(self, rows: Indices, lam: Floats, shared: bool) -> tuple[Any, ...]:
        """Return the arguments that all kernels begin with. The last system fills the lanes up."""
        n, d, steps = self.penalty.length, self.penalty.order, self.penalty.steps
        filled = np.minimum(np.arange(-(-rows.size // self.lanes) * self.lanes), rows.size - 1)
        rows, found = rows[filled], self.survey
        settings = np.array(
            [found.centre[rows], 1 / found.scale[rows], found.unit[rows], lam[filled]]
        )
        order, table = (0,) * d, self.table
        if shared:
            table = self.table.reshape(-1) if n > d else np.empty(5 * d * d)
            first = np.array([[0.0], [0.0], settings[2, :1], settings[3, :1]])
            banded.tabulate(order, self.weights, steps, rows[:1], first, table, self.aims)
        width = (0,) * self.lanes
        return order, width, self.y, self.weights, steps, rows, settings, table, self.aims

    def leverages(self, rows: Indices, lam: Floats, variance: Floats | None) -> Floats:
        arguments = self.arguments(rows, lam, shared=False)
        sums = np.empty((5, arguments[5].size))
        banded.leverages(*arguments, sums, variance)
        return sums[:, : rows.size]

    def spectra(self, rows: Indices, lam: Floats, shared: bool, request: Request) -> Floats:
        """Return the rss, the roughness and, if they are asked for, both entropies."""
        arguments = self.arguments(rows, lam, shared)
        sums = np.zeros((4, arguments[5].size))
        dtype = np.float64 if request.precise else np.float32
        series = aligned_empty((self.tiles, 2, self.penalty.length, self.lanes), dtype)
        energy = np.empty((self.tiles, 2, self.lanes))
        for begin in range(0, rows.size, self.tiles * self.lanes):
            part = series[: (sums.shape[1] - begin) // self.lanes]
            banded.residuals(*arguments, begin, part, energy, sums)
            if request.entropy:
                transformed = scipy.fft.rfft(part, axis=2, workers=1).view(dtype)
                spectra.entropies(arguments[1], transformed, energy, begin, sums)
        return sums[:, : rows.size]


def _sweep_spectra(solver: _Solver, lams: Floats, request: Request) -> Floats:
    """Climb the grid a few values at a time, dropping the series that have lost enough."""
    count, width = lams.shape
    found = np.empty((4, count, width))
    active, left = np.arange(count), 0
    while active.size and left < width:
        right = min(width, left + max(2, 4 * _LANES // active.size))
        rows, lam = active.repeat(right - left), lams[active, left:right].ravel()
        sums = np.empty((4, rows.size))
        for members, shared in solver.groups(rows, lam):
            sums[:, members] = solver.spectra(rows[members], lam[members], shared, request)
        found[:, active, left:right] = sums.reshape(4, active.size, -1)
        entropy = found[2, active, :right]
        stopped = entropy.max(axis=1) - entropy[:, -1] > request.max_loss
        found[:, active[stopped], right:] = found[:, active[stopped], right - 1 : right]
        active, left = active[~stopped], right
    return found


def _lane_bytes(penalty: Penalty) -> int:
    return 8 * penalty.length * (penalty.order + 2)


def _frozen(array: Array) -> Array:
    """Return a read-only, C-contiguous view, so that each kernel is compiled for one type."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view
