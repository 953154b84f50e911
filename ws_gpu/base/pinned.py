"""Pinned host memory, which a GPU copies from without the host's help, where there is any.

WSL2 and some containers allow little. Ordinary memory then serves, and only the overlap is lost.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array_types import AnyArray

_MOST_POOLED = 1 << 22  # bytes; CuPy's pool of pinned memory never shrinks by itself
_refused = math.inf  # the least size that has been refused; asking again would be slow


def try_again() -> None:
    """Forget the refusals. Others may have given memory back since."""
    global _refused
    _refused = math.inf


def own_buffer(size: int) -> NDArray[np.uint8] | None:
    """Return pinned bytes that go back to the system with their last view, or None."""
    cuda = sys.modules["cupy"].cuda

    def allocate(size: int) -> Any:
        return cuda.PinnedMemoryPointer(cuda.PinnedMemory(size, cuda.runtime.hostAllocPortable), 0)

    memory = _granted(allocate, size)
    return None if memory is None else np.ndarray(size, np.uint8, memory)


def to_gpu(values: NDArray[Any]) -> AnyArray:
    """Copy to the current GPU. Left to find pinned memory, CuPy would warn at each refusal."""
    cupy, dtype = sys.modules["cupy"], values.dtype.newbyteorder("=")
    pooled = 0 < values.nbytes <= _MOST_POOLED
    if pooled and (memory := _granted(cupy.cuda.alloc_pinned_memory, values.nbytes)) is not None:
        staged: NDArray[Any] = np.ndarray(values.shape, dtype, memory)
        staged[...] = values
        return cupy.asarray(staged)  # it sees that this is pinned, and holds it until it is copied
    on_device = cupy.empty(values.shape, dtype)
    if values.size:
        on_device.reshape(-1).set(np.ascontiguousarray(values, dtype).reshape(-1))
    return on_device


def _granted(allocate: Callable[[int], Any], size: int) -> Any:
    global _refused
    if size >= _refused:
        return None
    try:
        return allocate(size)
    except (MemoryError, sys.modules["cupy"].cuda.runtime.CUDARuntimeError):
        _refused = size // 2  # batches differ a little in size
        return None
