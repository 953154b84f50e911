"""Sizes the device's scratch and launches the kernels."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._abscissa import Penalty
from ..._arrays import Array, namespace
from ..fourier import CANCELLATION, FourierPlan, plan_bytes
from ..portable import in_parts
from ..protocol import LEVERAGE, SPECTRAL, Backend, Request, Stack, Statistics, Survey, Task
from .runtime import Kernels, load_cupy
from .transfer import own_stream, round_trip

_STREAMS = 4  # copying into and out of pinned memory takes several cores to fill the link
_MEMORY_SHARE = 0.6  # of the free memory; the pool fragments, and the display wants some
_GRID_SLICE = 16  # values of λ between two looks at the early stop
_TILE = 32
_FFT_POINTS = 1 << 30  # cuFFT's plans count in 32 bits
_CUFFT_ALLOC_FAILED = 2
_SKIP = -1.0


class CudaBackend(Backend):
    batch_points = 1 << 25

    def __init__(self, y: Array) -> None:
        super().__init__(y)
        self.cupy = cupy = load_cupy()
        self.cufft = (
            cupy.cuda.cufft
        )  # this attribute finds the library; importing the module does not
        self.resident = isinstance(y, cupy.ndarray)
        self.device = y.device.id if self.resident else cupy.cuda.Device().id
        with cupy.cuda.Device(self.device):
            self.stream = cupy.cuda.get_current_stream()
            self.ready = self.stream.record()
        self.most_rows = self.batch_points  # falls when memory runs out
        self.local = threading.local()
        self.kept: dict[Any, dict[Any, Any]] = {}  # tables and FFT plans, by stream and thread

    def describe(self) -> str:
        runtime = self.cupy.cuda.runtime
        cards = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
        names = (
            f"{card['name'].decode()} ({card['totalGlobalMem'] / 2**30:.0f} GiB)" for card in cards
        )
        return f"CuPy {self.cupy.__version__} on {', '.join(names)}; using device {self.device}"

    def default_workers(self) -> int:
        return 1 if self.resident else _STREAMS

    def default_memory(self) -> int:
        free = self.cupy.cuda.Device(self.device).mem_info[0]
        return int(_MEMORY_SHARE * (free + self.cupy.get_default_memory_pool().free_bytes()))

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        tables = 8 * n * (5 * d + 2) + (plan_bytes(n, d) if sweeping else 0) + (1 << 14)
        return tables + _system_bytes(penalty) + (2 * _fft_bytes(n, 8) if sweeping else 0)

    def run(self, task: Task, *batch: Array | None, target: Array | None) -> tuple[Array, ...]:
        queue = self.stream if self.resident else own_stream(self.cupy, self.ready)
        with self.cupy.cuda.Device(self.device), queue as stream:
            owner = threading.get_ident() if self.resident else stream.ptr
            self.local.kept = self.kept.setdefault(owner, {})
            return self._run_in_pieces(task, batch, stream)

    def _run_in_pieces(
        self, task: Task, batch: tuple[Array, ...], stream: Any
    ) -> tuple[Array, ...]:
        """Work through a batch, halving the pieces and the scratch whenever memory runs out."""
        count, done, pieces = batch[0].shape[0], 0, []
        while done < count:
            rows, scratch = min(self.most_rows, count - done), self.scratch
            piece = tuple(
                a if a is None or a.shape[0] == 1 else a[done : done + rows] for a in batch
            )
            try:
                found = (
                    task(*piece, None)
                    if self.resident
                    else round_trip(self.cupy, stream, task, piece)
                )
            except (MemoryError, self.cufft.CuFFTError) as error:
                if getattr(error, "result", _CUFFT_ALLOC_FAILED) != _CUFFT_ALLOC_FAILED:
                    raise
                if rows == 1 and scratch == 0:
                    raise MemoryError(
                        f"the GPU has too little free memory for one series of {batch[0].shape[1]} "
                        'points; free some, or pass backend="numpy"'
                    ) from error
                self.most_rows, self.scratch = (
                    max(1, rows // 2),
                    scratch // 2 if scratch > 1 << 16 else 0,
                )
            else:
                pieces.append(found)
                done += rows
                continue
            stream.synchronize()
            self.local.kept.clear()
            self.cupy.get_default_memory_pool().free_all_blocks()
        if len(pieces) == 1:
            return pieces[0]
        return tuple(namespace(parts[0]).concat(parts) for parts in zip(*pieces, strict=True))

    def survey(self, y: Array, weights: Array | None) -> Survey:
        cupy, (count, n) = self.cupy, y.shape
        strides = (0, 0) if weights is None else (n if weights.shape[0] > 1 else 0, 1)
        weights = cupy.ones(1) if weights is None else cupy.ascontiguousarray(weights)
        found = cupy.empty((5, count))
        arguments = cupy.ascontiguousarray(y), weights, *strides, found, n, count
        Kernels(cupy, "rows.cu", value=y.dtype).per_block("survey", count, *arguments)
        return Survey(*(found[field] for field in range(5)))

    def solve(self, stack: Stack, lam: Array, target: Array | None) -> Array:
        def smooth(part: Stack, lams: Array) -> Statistics:
            out = self.cupy.empty(part.y.shape[::-1], part.y.dtype)
            self._launch("solve", part, lams, out)
            return {"z": self._transposed(out)}

        return in_parts(smooth, stack, lam[:, None], self._systems(stack.penalty))["z"]

    def variance(self, stack: Stack, lam: Array) -> Array:
        def diagonal(part: Stack, lams: Array) -> Statistics:
            table = self._launch("leverages", part, lams, self.cupy.empty((5, lams.size)))
            return {"variance": self._transposed(table[:, 0, :])}

        return in_parts(diagonal, stack, lam[:, None], self._systems(stack.penalty))["variance"]

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        cupy, n = self.cupy, stack.penalty.length
        real = np.dtype(np.float64 if request.precise else np.float32)

        def leverages(part: Stack, lams: Array) -> Statistics:
            sums = cupy.empty((5, *lams.shape))
            self._launch("leverages", part, lams, sums)
            return _named(LEVERAGE, sums)

        def spectra(part: Stack, lams: Array) -> Statistics:
            sums, series = cupy.zeros((4, *lams.shape)), cupy.zeros((n, 2 * lams.size), real)
            self._launch("residuals", part, lams, series, sums, real=real)
            if request.entropy:
                rows = cupy.zeros((_power_of_two(2 * lams.size), n), real)
                self._transposed(series, rows)
                arguments = self._rfft(rows), sums[2:], n // 2 + 1
                Kernels(cupy, "rows.cu", value=real).per_block(
                    "entropies", 2 * lams.size, *arguments
                )
            return _named(SPECTRAL, sums)

        found: Statistics = {}
        lams = cupy.broadcast_to(lams, (stack.y.shape[0], lams.shape[1]))
        if request.entropy or not request.leverage:
            systems = self._systems(stack.penalty, 2 * _fft_bytes(n, real.itemsize))
            found |= _climb(lambda part, _: in_parts(spectra, stack, part, systems), lams, request)
        if request.leverage:
            found |= in_parts(leverages, stack, lams, self._systems(stack.penalty))
        return found

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        n, tables = plan.length, plan_bytes(plan.length, plan.order)
        rows = _within_plan((self.scratch - tables) // (_fft_bytes(n, 8) + 16 * n), n)
        sweep = partial(self._sweep_fourier, plan, request)
        return in_parts(sweep, stack, stack.survey.unit[:, None], rows)

    def _sweep_fourier(
        self, plan: FourierPlan, request: Request, stack: Stack, _: Array
    ) -> Statistics:
        cupy, (count, n), bins = self.cupy, stack.y.shape, plan.table.shape[1]
        turn, table, inverse, grid = (
            self._table((plan.lams.tobytes(), name), getattr(plan, name))
            for name in ("turn", "table", "inverse", "lams")
        )
        values = cupy.zeros((_power_of_two(count), n))
        arguments = (
            cupy.ascontiguousarray(stack.y),
            stack.survey.centre,
            stack.survey.scale,
            values,
            n,
        )
        Kernels(cupy, "rows.cu", value=stack.y.dtype).per_block("standardise", count, *arguments)
        wide, narrow = cupy.empty((count, 2, bins)), cupy.empty((count, 2, bins), np.float32)
        sizes = cupy.empty((2, count))
        Kernels(cupy, "fourier.cu", plan.order).per_block(
            "prepare", count, self._rfft(values), turn, table, inverse, grid, wide, narrow, sizes,
            n // 2 + 1, bins, count, grid.size,
        )  # fmt: skip
        uniform = stack.survey.uniform > 0
        routes = [(wide, table, uniform)]
        if plan.table32 is not None and not request.precise:
            single, table32 = sizes[1] >= CANCELLATION, self._table("table32", plan.table32)
            routes = [(narrow, table32, uniform & single), (wide, table, uniform & ~single)]

        def sweep(lams: Array, left: int) -> Statistics:
            found = cupy.zeros((4, *lams.shape))
            for spectra, rows, served in routes:
                Kernels(cupy, "fourier.cu", plan.order, real=rows.dtype).per_thread(
                    "sweep", lams.size, spectra, rows, inverse[left:],
                    cupy.ascontiguousarray(cupy.where(served[:, None], lams, _SKIP)),
                    sizes[0], found, n, bins, *lams.shape,
                )  # fmt: skip
            return _named(SPECTRAL, found)

        return _climb(sweep, cupy.broadcast_to(grid, (count, grid.size)), request)

    def _launch(
        self, name: str, stack: Stack, lams: Array, *outputs: Array, real: Any = "float32"
    ) -> Array:
        """Run a kernel of `banded.cu` on the (series, grid) systems, and return its table."""
        cupy, penalty, survey = self.cupy, stack.penalty, stack.survey
        (count, grid), n, d = lams.shape, penalty.length, penalty.order
        kernels = Kernels(cupy, "banded.cu", d, stack.y.dtype, real)
        steps = self._table("steps", np.ones(d) if penalty.steps is None else penalty.steps)
        stride = 0 if penalty.steps is None else d
        weights = cupy.ones((1, n)) if stack.weights is None else stack.weights
        lams, common, complete = cupy.ascontiguousarray(lams), steps, survey.uniform
        # The common factors must fit in the room of the systems that they serve.
        sharing = weights.shape[0] == 1 and count >= _TILE and name != "leverages"
        if sharing:
            weights = cupy.ascontiguousarray(weights)
            whole = self.survey(cupy.zeros((1, n), stack.y.dtype), weights)
            complete = (survey.observed == whole.observed).astype(np.float64)
            common = cupy.empty((1 + 4 * d * n + d * d, grid))
            first = cupy.ascontiguousarray(cupy.max(lams, axis=0))  # past any that are skipped
            kernels.per_thread(
                "tabulate", grid, weights, steps, stride, whole.unit, first, common, n, grid
            )
        table = cupy.empty((n, d + 2, lams.size))
        kernels.per_thread(
            name, lams.size, self._transposed(stack.y), self._transposed(weights), weights.shape[0],
            steps, stride, cupy.stack([survey.centre, survey.scale, survey.unit, complete]), lams,
            common, int(sharing), table, n, count, grid, *outputs,
        )  # fmt: skip
        return table

    def _transposed(self, matrix: Array, out: Array | None = None) -> Array:
        height, width = matrix.shape
        out = self.cupy.empty((width, height), matrix.dtype) if out is None else out
        tiles = -(-height // _TILE) * -(-width // _TILE)
        arguments = self.cupy.ascontiguousarray(matrix), out, height, width
        Kernels(self.cupy, "rows.cu", value=matrix.dtype).per_block("transpose", tiles, *arguments)
        return out

    def _rfft(self, rows: Array) -> Array:
        """Return the spectra, seen as real. CuPy's own cache of plans has no limit in bytes."""
        (count, n), cufft, kept = rows.shape, self.cufft, self.local.kept
        kind = cufft.CUFFT_R2C if rows.dtype == np.float32 else cufft.CUFFT_D2Z
        if (kind, count) not in kept:
            kept[kind, count] = cufft.Plan1d(n, kind, count)
        out = self.cupy.empty((count, n // 2 + 1), np.result_type(rows.dtype, np.complex64))
        kept[kind, count].fft(rows, out, cufft.CUFFT_FORWARD)
        return out.view(rows.dtype)

    def _table(self, key: Any, values: Array) -> Array:
        if key not in self.local.kept:
            self.local.kept[key] = self.cupy.asarray(np.ascontiguousarray(values))
        return self.local.kept[key]

    def _systems(self, penalty: Penalty, fft_bytes: int = 0) -> int:
        # Half of the scratch is left to the plans that either route keeps.
        spare = (self.scratch - self.least_scratch(penalty, sweeping=False)) // 2
        systems = spare // (_system_bytes(penalty) + fft_bytes)
        return _within_plan(systems, 2 * penalty.length) if fft_bytes else max(1, systems)


def _climb(sweep: Callable[[Array, int], Statistics], lams: Array, request: Request) -> Statistics:
    """Sweep a slice of the grid at a time. The device skips series that have lost enough."""
    xp, width = namespace(lams), lams.shape[1]
    stride = width if request.max_loss == np.inf else _GRID_SLICE
    found = sweep(lams[:, :stride], 0)
    for left in range(stride, width, stride):
        entropy = found["residual_entropy"]
        stopped = xp.max(entropy, axis=1, keepdims=True) - entropy[:, -1:] > request.max_loss
        more = sweep(xp.where(stopped, _SKIP, lams[:, left : left + stride]), left)
        for name, values in found.items():
            found[name] = xp.concat([values, xp.where(stopped, values[:, -1:], more[name])], axis=1)
    return found


def _named(names: tuple[str, ...], sums: Array) -> Statistics:
    return {name: sums[position] for position, name in enumerate(names)}


def _power_of_two(count: int) -> int:
    """Round up. Plans for these sizes alone have work areas that total twice the largest."""
    return 1 << (count - 1).bit_length()


def _within_plan(rows: int, n: int) -> int:
    return 1 << max(1, min(rows, _FFT_POINTS // n)).bit_length() - 1


def _system_bytes(penalty: Penalty) -> int:
    return 8 * penalty.length * (penalty.order + 8)


def _fft_bytes(n: int, itemsize: int) -> int:
    """Return the bytes per row of input, output and the kept plans' work areas.

    A work area is estimated at one complex number a point, or at 8 for a length with a prime factor
    over 7. If that falls short, the batch shrinks.
    """
    rest = n
    for prime in (2, 3, 5, 7):
        while rest % prime == 0:
            rest //= prime
    return itemsize * (n + 2) * (3 + 4 * (1 if rest == 1 else 8))
