"""Take a batch from the host to the device and back, through pinned memory.

Each worker thread has a stream of its own, so one batch's copies overlap another's kernels.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from .runtime import load_part

# CuPy's pool keeps freed memory by stream, so a new stream for each call would strand it.
_idle: defaultdict[int, list[Any]] = defaultdict(list)


class Link:
    """Copies on one stream. What they return is complete once `own_link` ends."""

    def __init__(self, cupy: Any, stream: Any) -> None:
        self.cupy, self.stream = cupy, stream
        self._empty_pinned = load_part("cupyx").empty_pinned
        self._staged: list[AnyArray] = []  # alive until the stream is done with them

    def upload(self, array: AnyArray) -> AnyArray:
        staged = self._stage(array)
        np.copyto(staged, array)
        on_device = self.cupy.empty(array.shape, array.dtype)
        on_device.set(staged, stream=self.stream)
        return on_device

    def download(self, array: AnyArray) -> AnyArray:
        staged = self._stage(array)
        self.cupy.ascontiguousarray(array).get(stream=self.stream, out=staged, blocking=False)
        return staged

    def _stage(self, like: AnyArray) -> AnyArray:
        self._staged.append(staged := self._empty_pinned(like.shape, like.dtype))
        return staged


@contextmanager
def own_link(cupy: Any, device: int) -> Iterator[Link]:
    """Make the device and one of its idle streams current, and wait for that stream at the end."""
    with cupy.cuda.Device(device):
        try:
            stream = _idle[device].pop()
        except IndexError:
            stream = cupy.cuda.Stream(non_blocking=True)
        link = Link(cupy, stream)
        try:
            with stream:
                yield link
        finally:
            stream.synchronize()
            _idle[device].append(stream)
