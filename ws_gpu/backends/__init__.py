"""The arithmetic, once for each kind of hardware. A back end is imported when it is first used."""

from __future__ import annotations

import importlib

import array_api_compat as compat
import numpy as np

from ..base.array_types import Array
from ..base.arrays import namespace
from ..base.options import Devices
from .protocol import Backend

BACKENDS = {"numpy": (".cpu.backend", "CpuBackend"), "cupy": (".cuda.backend", "CudaBackend")}
SOLVERS = ("auto", "banded", "sparse")
_PORTABLE = (".portable.backend", "PortableBackend")


def native_backend(y: Array) -> str | None:
    """Name the tuned back end that takes this array as it is, if there is one."""
    return "numpy" if namespace(y) is np else "cupy" if compat.is_cupy_array(y) else None


def host_backend() -> Backend:
    """Return the back end for rows of a sample."""
    return open_backend("numpy", "auto", np.empty(0))


def open_backends(
    name: str | None, solver: str, y: Array, devices: Devices | None
) -> list[Backend]:
    """Return a back end for each of the devices that one call on `y` uses."""
    if devices is None:
        return [open_backend(name, solver, y)]
    from .cuda.runtime import chosen_devices, load_cupy

    opened = []
    for device in chosen_devices(devices, y):
        with load_cupy().cuda.Device(device):
            opened.append(open_backend(name, solver, y))
    return opened


def open_backend(name: str | None, solver: str, y: Array) -> Backend:
    """Return a back end for one call on `y`."""
    module, kind = BACKENDS.get(name or native_backend(y) or "", _PORTABLE)
    backend: Backend = getattr(importlib.import_module(__name__ + module), kind)(y)
    if solver != "sparse":
        return backend
    if (module, kind) == _PORTABLE:
        raise ValueError('solver="sparse" runs on NumPy or CuPy only; pass backend="numpy" with it')
    from .sparse.backend import SparseSolver

    return SparseSolver(backend)
