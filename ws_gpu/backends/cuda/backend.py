"""Run batches on the device: which thread uses it when, and with how much of its memory."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray, Array, Floats
from ..fourier import FourierPlan, plan_bytes
from ..jitter import Jitter
from ..portable import in_parts
from ..protocol import Backend, Request, Rows, Stack, Statistics, Survey, Task
from ..reweighting import Iterated, Scheme
from . import banded, fourier, rows, spikes
from .runtime import load_cupy
from .transfer import own_link
from .workspace import Workspace, even_share, work_bytes

# Copying into and out of pinned memory takes several cores to fill the link. A banded sweep does
# some 50 times the work for each byte, so there two streams hide the copies, and launch more each.
# These and the shares below are reasoned, not measured: they have not been tried on a GPU.
_STREAMS, _BANDED_STREAMS = 4, 2
_DEFAULT_SHARE, _MOST_SHARE = 0.6, 0.8  # of the free memory; the pool fragments
_LEAST_SCRATCH = 1 << 16
_CUFFT_ALLOC_FAILED = 2

# One thread at a time queues work for a device, or each would compile the same kernels. Queueing
# holds Python's own lock anyway; copies and waits happen outside this one.
_turns: dict[int, threading.Lock] = {}


class CudaBackend(Backend):
    batch_points = 1 << 25
    batch_share = 1 / 3

    def __init__(self, y: AnyArray) -> None:
        super().__init__(y)
        self.cupy = cupy = load_cupy()
        self.resident = isinstance(y, cupy.ndarray)
        self.device = y.device.id if self.resident else cupy.cuda.Device().id
        # Names the variant of rows.cu that the call compiles anyway.
        self._like = np.empty(0, np.float32 if y.dtype.char == "f" else np.float64)
        self._turn = _turns.setdefault(self.device, threading.Lock())
        self._spaces: dict[int, Workspace] = {}  # by stream
        self._space = Workspace(cupy)  # that of the thread whose turn it is

    def describe(self) -> str:
        runtime = self.cupy.cuda.runtime
        cards = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
        names = (
            f"{card['name'].decode()} ({card['totalGlobalMem'] / 2**30:.0f} GiB)" for card in cards
        )
        return f"CuPy {self.cupy.__version__} on {', '.join(names)}; using device {self.device}"

    def workers(self, asked: int | None, banded: bool) -> int:
        # A device array's work belongs on the caller's stream, which no other thread has current.
        return 1 if self.resident else asked or (_BANDED_STREAMS if banded else _STREAMS)

    def memory(self, asked: int | None) -> int:
        pool = self.cupy.get_default_memory_pool()
        with self.cupy.cuda.Device(self.device) as device:
            free = device.mem_info[0] + pool.free_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
        return min(asked, int(_MOST_SHARE * free)) if asked else int(_DEFAULT_SHARE * free)

    def row_bytes(self, penalty: Penalty, sweeping: bool) -> int:
        return 16 * penalty.length  # the transposed values and weights

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        n, least = penalty.length, self._table_bytes(penalty, sweeping) + (1 << 12)
        least += max(banded.system_bytes(penalty), 2 * fourier.series_bytes(n))
        return least + (2 * work_bytes(n, 8) if sweeping else 0)

    def run(self, task: Task, batch: Rows) -> list[Array]:
        if self.resident:
            with self._in_turn(self.cupy.cuda.get_current_stream()):
                return task(batch._replace(target=None))
        with own_link(self.cupy, self.device) as link:
            uploaded = Rows(
                y=link.upload(batch.y),
                weights=None if batch.weights is None else link.upload(batch.weights),
                lam=None if batch.lam is None else link.upload(batch.lam),
                target=None,
            )
            with self._in_turn(link.stream):
                return [link.download(result) for result in task(uploaded)]

    def make_room(self, series: int, error: MemoryError) -> None:
        if series == 1 and self.scratch == 0:
            raise MemoryError(
                "the GPU has too little free memory for one series; free some, or pass "
                'backend="numpy"'
            ) from error
        with self._turn:
            self.most_series = max(1, series // 2)
            self.scratch = self.scratch // 2 if self.scratch > _LEAST_SCRATCH else 0
            for space in self._spaces.values():
                space.clear()

    def positions(self, marks: AnyArray) -> AnyArray:
        found = self.cupy.empty(marks.size + 1, np.int64)
        rows.row_kernels(self._like).per_block(
            "positions", 1, marks=self.cupy.ascontiguousarray(marks), count=marks.size, out=found
        )
        space = self._space
        self._turn.release()
        try:
            count = int(found[0])
        finally:
            self._turn.acquire()
            self._space = space
        return found[1 : 1 + count]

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

    @contextmanager
    def _in_turn(self, stream: Any) -> Iterator[None]:
        with self._turn:
            self._space = self._spaces.setdefault(stream.ptr, Workspace(self.cupy))
            try:
                yield
            except self.cupy.cuda.cufft.CuFFTError as error:
                if error.result != _CUFFT_ALLOC_FAILED:
                    raise
                raise MemoryError(str(error)) from error

    def _sized(self, stack: Stack) -> Workspace:
        self._space.limit_to(max(0, self.scratch - self._table_bytes(stack.penalty, True)))
        return self._space

    @staticmethod
    def _table_bytes(penalty: Penalty, sweeping: bool) -> int:
        n, d = penalty.length, penalty.order
        stencils = 0 if penalty.steps is None else 8  # the jitter's coefficients
        return 8 * n * (d + 1 + stencils) + (plan_bytes(n, d) if sweeping else 0)
