"""Run batches on the device: which thread uses it when, and with how much of its memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from ...base.array_types import AnyArray, Array
from ...base.arrays import to_host
from ..portion import Portion
from ..protocol import Backend, Keep, Rows, Task
from . import rows
from .card import card
from .runtime import load_cupy
from .transfer import Transfer
from .workspace import Sent, Workspace

# Copying into and out of pinned memory takes several cores to fill the link. A banded sweep does
# some 50 times the work for each byte, so there two streams hide the copies, and launch more each.
# These and the shares below are reasoned, not measured: they have not been tried on a GPU.
_STREAMS, _BANDED_STREAMS = 4, 2
_DEFAULT_SHARE, _MOST_SHARE = 0.6, 0.8  # of the free memory; the pool fragments
_HELD_SHARE = 0.25  # of the budget, for an interim field of a cube on the host
_LEAST_SCRATCH = 1 << 16
_CUFFT_ALLOC_FAILED = 2


class CudaDriver(Backend):
    def __init__(self, y: AnyArray) -> None:
        super().__init__(y)
        self.cupy = cupy = load_cupy()
        self.resident = isinstance(y, cupy.ndarray)
        self.device = y.device.id if self.resident else cupy.cuda.Device().id
        # Names the variant of rows.cu that the call compiles anyway.
        self._like = np.empty(0, np.float32 if y.dtype.char == "f" else np.float64)
        self._card = card(cupy, self.device)
        self._turn = self._card.turn
        self._sent: Sent = {}
        self._spaces: dict[int, Workspace] = {}  # by stream
        self._space = Workspace(cupy)  # that of the thread whose turn it is

    def describe(self) -> str:
        found = self.cupy.cuda.runtime.getDeviceProperties(self.device)
        size = found["totalGlobalMem"] / 2**30
        return f"device {self.device}, {found['name'].decode()} ({size:.0f} GiB)"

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

    def hold(self, shape: tuple[int, ...], dtype: str, asked: int | None) -> Array | None:
        """It bypasses the pool, which would keep the memory after the call."""
        cupy, size = self.cupy, math.prod(shape) * np.dtype(dtype).itemsize
        if not self.resident and size > _HELD_SHARE * self.memory(asked):
            return None
        with cupy.cuda.Device(self.device):
            try:
                memory = cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
            except cupy.cuda.runtime.CUDARuntimeError:  # the pool may hold all that is free
                return None
            return cast(Array, cupy.ndarray(shape, dtype, memory))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._card.in_call():
            try:
                yield
            finally:
                with self.cupy.cuda.Device(self.device):
                    for space in list(self._spaces.values()):
                        space.clear()
                    self._sent.clear()

    def run(self, task: Task, batch: Rows) -> list[Array]:
        """Work on the caller's stream, which is where a device array's work belongs."""
        cupy = self.cupy
        with cupy.cuda.Device(self.device), self._in_turn(cupy.cuda.get_current_stream()):
            y, weights, lam = (None if each is None else cupy.asarray(each) for each in batch[:3])
            found = task(Rows(cast(Array, y), weights, lam, None, batch.extra))
        return found if self.resident else list(map(to_host, found))

    def process(self, task: Task, portion: Portion, keep: Keep) -> None:
        if self.resident:
            with self.cupy.cuda.Device(self.device):
                return super().process(task, portion, keep)
        # Each thread has a stream of its own, so one batch's copies overlap another's kernels.
        with self._card.link() as link:
            transfer = Transfer(link, portion)
            with self._in_turn(link.stream):
                transfer.pack(task(transfer.rows()))
            found = transfer.fetch()  # out of turn: without pinned memory, it waits for the kernels
            link.stream.synchronize()
            return keep(found)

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

    @contextmanager
    def _in_turn(self, stream: Any) -> Iterator[None]:
        with self._turn:
            if stream.ptr not in self._spaces:
                self._spaces[stream.ptr] = Workspace(self.cupy, self._sent)
                self._card.used_streams[stream.ptr] = stream
            self._space = self._spaces[stream.ptr]
            try:
                yield
            except self.cupy.cuda.cufft.CuFFTError as error:
                if error.result != _CUFFT_ALLOC_FAILED:
                    raise
                raise MemoryError(str(error)) from error
