"""Take a batch from the host to the device and back, through pinned memory.

Each worker thread has a stream of its own, so one batch's copies overlap another's kernels.
"""

from __future__ import annotations

import importlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._arrays import Array
from ..protocol import Task

# CuPy's pool keeps freed memory by stream, so a new stream for each call would strand it.
_idle: defaultdict[tuple[Any, int], list[Any]] = defaultdict(list)


@contextmanager
def own_stream(cupy: Any, after: Any) -> Iterator[Any]:
    """Make an idle stream current. It waits for the event `after`."""
    idle = _idle[cupy, cupy.cuda.Device().id]
    try:
        stream = idle.pop()
    except IndexError:
        stream = cupy.cuda.Stream(non_blocking=True)
    try:
        with stream:
            stream.wait_event(after)
            yield stream
    finally:
        idle.append(stream)


def round_trip(cupy: Any, stream: Any, task: Task, batch: tuple[Array, ...]) -> tuple[Array, ...]:
    pinned = importlib.import_module("cupyx").empty_pinned
    staged = []  # alive until the stream is done with them

    def upload(array: Array) -> Array:
        staged.append(pinned(array.shape, array.dtype))
        np.copyto(staged[-1], array)
        on_device = cupy.empty(array.shape, array.dtype)
        on_device.set(staged[-1], stream=stream)
        return on_device

    def download(array: Array) -> Array:
        staged.append(pinned(array.shape, array.dtype))
        cupy.ascontiguousarray(array).get(stream=stream, out=staged[-1], blocking=False)
        return staged[-1]

    try:
        found = task(*(None if array is None else upload(array) for array in batch), None)
        return tuple(map(download, found))
    finally:
        stream.synchronize()
