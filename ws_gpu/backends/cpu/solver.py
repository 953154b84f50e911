"""Groups a stack's systems for the banded kernels, and gives those their arguments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.fft

from ...base.abscissa import Penalty
from ...base.array_types import Array, Floats, Indices
from ...base.arrays import aligned_empty
from ..protocol import Request, Stack
from . import banded, fourier

# These were timed on one Zen 3 core, at n = 1,000.
_LANES = 8  # two AVX2 registers of float64; a weighted solve takes 10% longer with 4 or with 16
TILE_POINTS = 1 << 16  # go from kernel to FFT to kernel in the cache; a quarter costs 4% more
_WORTH_SHARING = 32  # systems that share a factorisation; it saves nothing on 16, and 13% on 32


class Solver:
    """The banded kernels' arguments for one stack."""

    def __init__(self, stack: Stack, scratch: int, extra: int = 0) -> None:
        """`extra` counts the float64 that the kernel keeps for a point, beyond a plain solve's."""
        self.penalty, self.survey = stack.penalty, stack.survey
        self.profile = None if stack.profile is None else frozen(stack.profile)
        n, d = stack.penalty.length, stack.penalty.order
        self.y = frozen(stack.y)
        self.weights = weights_of(stack)
        lane = lane_bytes(stack.penalty) + 8 * n * max(5, extra)
        self.lanes = _LANES if scratch >= (_LANES + 4) * lane else 1
        self.tiles = max(1, min(TILE_POINTS // n, scratch // lane - 4) // self.lanes)
        self.table = aligned_empty((n * (d + 1), self.lanes))
        self.aims = aligned_empty((n, self.lanes))

    def groups(self, rows: Indices, lam: Floats) -> Iterator[tuple[Indices, bool]]:
        """Split positions in `rows` into groups, and say whether each has one matrix."""
        alike = self.weights.shape[0] == 1 and self.profile is None
        if not (alike and self.lanes > 1 and rows.size >= _WORTH_SHARING):
            if rows.size:
                yield np.arange(rows.size), False
            return
        complete = self.survey.observed[rows] == np.count_nonzero(self.weights)
        if complete.all() and (lam == lam[0]).all():
            yield np.arange(rows.size), True
            return
        alone = np.ones(rows.size, bool)
        values, counts = np.unique(lam[complete], return_counts=True)
        for value in values[counts >= _WORTH_SHARING]:
            members = complete & (lam == value)
            alone &= ~members
            yield np.flatnonzero(members), True
        if alone.any():
            yield np.flatnonzero(alone), False

    def systems(self, rows: Indices, lam: Floats, shared: bool) -> banded.Systems:
        """Return these series with these λ. The last system is repeated to fill the lanes up."""
        n, d, steps = self.penalty.length, self.penalty.order, self.penalty.steps
        filled = filling_up(rows.size, self.lanes)
        rows, found = rows[filled], self.survey
        settings = np.array(
            [found.centre[rows], 1 / found.scale[rows], found.unit[rows], lam[filled]]
        )
        systems = banded.Systems(
            order=(0,) * d,
            width=(0,) * self.lanes,
            y=self.y,
            weights=self.weights,
            steps=steps,
            rows=rows,
            settings=settings,
            profile=self.profile,
            table=self.table,
            aims=self.aims,
        )
        if not shared:
            return systems
        table = self.table.reshape(-1) if n > d else np.empty(5 * d * d)
        # Only the weights and λ matter, so the weights stand in for y, with a gain of 0.
        first = np.array([[0.0], [0.0], settings[2, :1], settings[3, :1]])
        banded.tabulate(
            systems._replace(width=(0,), y=self.weights, rows=rows[:1], settings=first, table=table)
        )
        return systems._replace(table=table)

    def leverages(self, rows: Indices, lam: Floats, variance: Floats | None) -> Floats:
        systems = self.systems(rows, lam, shared=False)
        sums = np.empty((5, systems.rows.size))
        banded.leverages(systems, sums=sums, variance=variance)
        return sums[:, : rows.size]

    def spectra(self, rows: Indices, lam: Floats, shared: bool, request: Request) -> Floats:
        """Return the rss, the roughness and, if they are asked for, both entropies."""
        systems = self.systems(rows, lam, shared)
        sums = np.zeros((4, systems.rows.size))
        dtype = np.float64 if request.precise else np.float32
        series = aligned_empty((self.tiles, 2, self.penalty.length, self.lanes), dtype)
        energy = np.empty((self.tiles, 2, self.lanes))
        for begin in range(0, rows.size, self.tiles * self.lanes):
            part = series[: (sums.shape[1] - begin) // self.lanes]
            banded.residuals(systems, begin=begin, series=part, energy=energy, sums=sums)
            if request.entropy:
                transformed = scipy.fft.rfft(part, axis=2, workers=1).view(dtype)
                fourier.entropies(systems.width, transformed, energy, begin, sums)
        return sums[:, : rows.size]


def sweep_spectra(solver: Solver, lams: Floats, request: Request) -> Floats:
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


def filling_up(count: int, lanes: int) -> Indices:
    """Return 0 to `count` - 1, with the last repeated to fill the lanes up."""
    return np.minimum(np.arange(-(-count // lanes) * lanes), count - 1)


def weights_of(stack: Stack) -> Array:
    return frozen(np.ones((1, stack.y.shape[1])) if stack.weights is None else stack.weights)


def lane_bytes(penalty: Penalty) -> int:
    return 8 * penalty.length * (penalty.order + 2)


def frozen(array: Array) -> Array:
    """Return a read-only, C-contiguous view, so that each kernel is compiled for one type."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view
