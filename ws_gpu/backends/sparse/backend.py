"""`solver="sparse"`: the stacked systems as one block-diagonal matrix, for SciPy or CuPy.

Each block is the augmented system

    ⎡ W     √λ Dᵀ ⎤ ⎡  z   ⎤   ⎡ W y ⎤
    ⎣ √λ D   -I   ⎦ ⎣ √λ Dz ⎦ = ⎣  0  ⎦

whose condition number is the square root of that of the normal equations.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import array_api_compat as compat
import numpy as np
import scipy.sparse

from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import beside, namespace
from ..cuda.runtime import load_part
from ..portable.backend import in_parts, normalise, restore, summarise
from ..portion import Portion
from ..protocol import Backend, Keep, Request, Rows, Stack, Statistics, Survey, Task
from ..stages.banded import on_differences
from ..stages.baseline import Iterated, Scheme
from ..stages.evening import Evened, Levels
from ..stages.fourier import FourierPlan
from ..stages.jitter import Jitter
from ..stages.misfit import Gauge, Misfit, Pooled, Straying, Upsampling
from ..stages.peaks import Peaks
from ..stages.residuals import Residuals

_INDEX_LIMIT = 2**31 - 1  # cuSOLVER and SuperLU index with 32 bits
_FILL = 16  # entries of the factors per entry of the matrix; an upper estimate


class SparseSolver(Backend):
    """Takes over the solving from another back end, which keeps its other duties."""

    def __init__(self, host: Backend) -> None:
        self.host, self.batch_points = host, host.batch_points
        self.may_be_left = host.may_be_left
        super().__init__(None)

    def workers(self, asked: int | None, banded: bool) -> int:
        return self.host.workers(asked or 1, banded)

    def memory(self, asked: int | None) -> int:
        return self.host.memory(asked)

    def make_room(self, series: int, error: MemoryError) -> None:
        self.host.make_room(series, error)
        self.scratch, self.most_series = self.host.scratch, self.host.most_series

    def positions(self, marks: Array) -> Array:
        return self.host.positions(marks)

    def run(self, task: Task, batch: Rows) -> list[Array]:
        self.host.scratch = self.scratch
        return self.host.run(task, batch)

    def process(self, task: Task, portion: Portion, keep: Keep) -> None:
        self.host.scratch = self.scratch
        self.host.process(task, portion, keep)

    def in_use(self) -> AbstractContextManager[object]:
        return self.host.in_use()

    def describe(self) -> str:
        return self.host.describe()

    def survey(self, y: Array, weights: Array | None) -> Survey:
        return self.host.survey(y, weights)

    def jitter(self, stack: Stack) -> Jitter:
        return self.host.jitter(stack)

    def spikes(self, y: Array, weights: Array | None) -> Array:
        return self.host.spikes(y, weights)

    def levels(self, stack: Stack) -> Levels:
        return self.host.levels(stack)

    def even(self, stack: Stack, z: Array, level: Array) -> Evened:
        return self.host.even(stack, z, level)

    def residuals(self, stack: Stack, z: Array) -> Residuals:
        return self.host.residuals(stack, z)

    def variance(self, stack: Stack, lam: Array) -> Statistics:
        return self.host.variance(stack, lam)

    def adapt(self, stack: Stack, lam: Array) -> Array:
        return self.host.adapt(stack, lam)

    def baseline(self, stack: Stack, lam: Array, scheme: Scheme, precise: bool) -> Iterated:
        return self.host.baseline(stack, lam, scheme, precise)

    def peaks(self, stack: Stack) -> Peaks:
        return self.host.peaks(stack)

    def misfit(
        self, stack: Stack, gauge: Gauge, z: Array, way: Upsampling, before: Array
    ) -> Misfit:
        return self.host.misfit(stack, gauge, z, way, before)

    def straying(self, stack: Stack, gauge: Gauge, z: Array) -> Straying:
        return self.host.straying(stack, gauge, z)

    def pooled(self, stack: Stack, z: Array, size: int) -> Pooled:
        return self.host.pooled(stack, z, size)

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        return self.host.sweep_fourier(stack, plan, request)

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        return 12 * _FILL * _entries(penalty)

    def solve(self, stack: Stack, lam: Array, target: Array | None) -> Array:
        def smooth(part: Stack, lams: Array) -> Statistics:
            z, _ = _solve_blocks(*normalise(part), lams, part)
            return {"z": restore(part, z)}

        return in_parts(smooth, stack, lam[:, None], self._systems(stack.penalty))["z"]

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        def sweep(part: Stack, lams: Array) -> Statistics:
            y, weights = normalise(part)
            z, u = _solve_blocks(y, weights, lams, part)
            return summarise(y, weights, z, u, request.entropy)

        found: Statistics = {}
        if request.leverage:  # a sparse solve yields none
            found = self.host.sweep_banded(stack, lams, Request(leverage=True))
        if request.entropy or request.precise or not request.leverage:
            found |= in_parts(sweep, stack, lams, self._systems(stack.penalty))
        return found

    def _systems(self, penalty: Penalty) -> int:
        affordable = self.scratch // self.least_scratch(penalty, sweeping=True)
        return max(1, min(affordable, _INDEX_LIMIT // (_FILL * _entries(penalty))))


def _entries(penalty: Penalty) -> int:
    return penalty.length * (2 * penalty.order + 4)


def _difference_matrix(penalty: Penalty) -> Any:
    """Return D, which has n - d rows."""
    n = penalty.length
    matrix = scipy.sparse.identity(n, format="csr")
    for k in range(min(penalty.order, n)):
        matrix = matrix[1:] - matrix[:-1]
        if penalty.steps is not None:
            matrix = scipy.sparse.diags(1 / penalty.steps[: n - 1 - k, k]) @ matrix
    return matrix.tocoo()


def _solve_blocks(y: Array, weights: Array, lams: Array, stack: Stack) -> tuple[Array, Array]:
    """Return z and Dz as (series, grid, n). The two are interleaved, which keeps blocks banded."""
    xp, penalty, n = namespace(y), stack.penalty, stack.penalty.length
    shape, systems = (*lams.shape, n), lams.shape[0] * lams.shape[1]
    difference, points = _difference_matrix(penalty), np.arange(n)
    rows = np.concatenate([2 * points, 2 * points + 1, 2 * difference.row + 1, 2 * difference.col])
    columns = np.concatenate([rows[: 2 * n], 2 * difference.col, 2 * difference.row + 1])
    ordering = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[ordering], np.arange(2 * n))

    root = on_entries = xp.sqrt(lams)[:, :, None]
    if stack.profile is not None:
        root = root * xp.sqrt(on_differences(stack.profile, penalty.order))[:, None, :]
        on_entries = xp.take(root, beside(difference.row, y), axis=2)
    coupling = on_entries * beside(difference.data, y)
    diagonal = xp.broadcast_to(weights, shape)
    values = xp.concat([diagonal, xp.full_like(diagonal, -1.0), coupling, coupling], axis=-1)
    values = xp.reshape(xp.take(values, beside(ordering, y), axis=2), (-1,))
    block = xp.arange(systems + 1)[:, None]
    indices = xp.reshape(block[:-1] * (2 * n) + beside(columns[ordering], y), (-1,))
    pointers = xp.reshape(block * rows.size + beside(starts, y), (-1,))[: 2 * n * systems + 1]
    right = xp.stack([xp.broadcast_to(weights * y, shape), xp.zeros_like(diagonal)], axis=-1)

    package = "cupyx.scipy.sparse" if compat.is_cupy_array(y) else "scipy.sparse"
    matrix = load_part(package).csr_matrix(
        (values, xp.astype(indices, xp.int32), xp.astype(pointers, xp.int32)),
        shape=(2 * n * systems, 2 * n * systems),
    )
    solution = load_part(f"{package}.linalg").spsolve(matrix, xp.reshape(right, (-1,)))
    solution = xp.reshape(solution, (*shape, 2))
    return solution[..., 0], solution[..., 1] / root
