"""A strict stand-in for CuPy, which runs the real driver code and the real kernels on the CPU.

It offers only names that the installed CuPy has, and binds each call to CuPy's own signature.
It shows nothing about speed, real streams or real memory use.
"""

import functools
import gc
import importlib
import inspect
import sys
from types import ModuleType, SimpleNamespace

import numpy as np

from . import cuda
from .arrays import Device, Ledger, Pinned, ndarray, on_device, state, wrap

REAL = {}  # the installed modules that the stand-in has replaced
_SYNCHRONISING = {"nonzero", "flatnonzero", "unique", "nanmin", "nanmax"}
_ON_HOST = {"result_type", "issubdtype", "can_cast", "isdtype", "broadcast_shapes"}


def new_ledger(**settings):
    state.ledger = Ledger(**settings)
    return state.ledger


def leave_free(size):
    """Start a ledger on a device that has only this many bytes left."""
    gc.collect()
    return new_ledger(capacity=state.allocated + size)


def _mirror(name, real, twin):
    try:
        signature = inspect.signature(real)
    except (TypeError, ValueError):
        signature = None

    def call(*arguments, **keywords):
        if signature:
            signature.bind(*arguments, **keywords)
        state.ledger.synchronisations += name in _SYNCHRONISING
        result = on_device(twin)(*arguments, **keywords)
        if name == "empty":  # expose any read of what was never written
            result.values.fill(np.nan if result.dtype.kind in "fc" else 99)
        return result

    call.__name__ = name
    return call


def _mirrored(real, twin):
    found = {}
    for name in dir(real):
        if name.startswith("_") or name not in dir(twin):
            continue
        value = getattr(twin, name)
        plain = isinstance(value, type) or not callable(value) or name in _ON_HOST
        if not isinstance(value, ModuleType):
            found[name] = value if plain else _mirror(name, getattr(real, name), value)
    return found


def _asarray(a, dtype=None, order=None, *, copy=None):
    if isinstance(a, ndarray):
        return on_device(np.asarray)(a, dtype, order, copy=copy)
    values = np.array(a, dtype)
    state.ledger.to_device += values.nbytes
    return wrap(values)


def _empty_pinned(shape, dtype=float):
    return np.empty(shape, dtype).view(Pinned)


def _modules(real):
    pool = SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)
    cufft = real.cuda.cufft
    constants = ("CUFFT_R2C", "CUFFT_D2Z", "CUFFT_FORWARD", "CuFFTError")
    return {
        "cupy": _mirrored(real, np)
        | {"ndarray": ndarray, "asarray": _asarray, "RawModule": cuda.RawModule}
        | {"get_default_memory_pool": lambda: pool, "__version__": real.__version__}
        | {"_environment": real._environment},
        "cupy.fft": _mirrored(real.fft, np.fft),
        "cupy.linalg": _mirrored(real.linalg, np.linalg),
        "cupy.cuda": {
            "Device": Device,
            "Stream": cuda.Stream,
            "get_current_stream": cuda.get_current_stream,
        },
        "cupy.cuda.device": {"Device": Device},
        "cupy.cuda.cufft": {"Plan1d": cuda.Plan1d}
        | {name: getattr(cufft, name) for name in constants},
        "cupy.cuda.runtime": {
            "getDeviceCount": lambda: 2,
            "getDeviceProperties": lambda device: {"name": b"stand-in", "totalGlobalMem": 1 << 30},
            "CUDARuntimeError": real.cuda.runtime.CUDARuntimeError,
        },
        "cupyx": {"empty_pinned": _empty_pinned},
        "cupyx.scipy": {},
        "cupyx.scipy.sparse": {"csr_matrix": cuda.csr_matrix},
        "cupyx.scipy.sparse.linalg": {"spsolve": cuda.spsolve},
    }


@functools.cache
def install():
    """Put the stand-in where `import cupy` finds it, and return what it offers by module."""
    offered = _modules(importlib.import_module("cupy"))
    REAL.update({name: importlib.import_module(name) for name in offered})
    for name, contents in offered.items():
        module = sys.modules[name] = ModuleType(name)
        module.__dict__.update(contents, __path__=[], __spec__=REAL[name].__spec__)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(sys.modules[parent], child, module)
    return offered
