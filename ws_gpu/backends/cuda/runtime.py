"""Find CuPy and a device."""

from __future__ import annotations

import importlib
import threading
from typing import Any

_NO_DEVICE = 100  # cudaErrorNoDevice
_INSTEAD = 'or pass backend="numpy" to compute on the CPU'
# CuPy loads parts of itself on first use, and a second thread would see them half loaded.
_importing = threading.Lock()


def load_part(name: str) -> Any:
    """Import a module, in one thread at a time."""
    with _importing:
        return importlib.import_module(name)


def load_cupy() -> Any:
    """Return the cupy module, with all that we use of it loaded, if it has a device."""
    try:
        cupy = load_part("cupy")
    except ImportError as error:
        raise ImportError(
            f'backend="cupy" needs CuPy, which cannot be imported ({error}). In your clone '
            f'run pip install ".[cuda12]" or ".[cuda13]", to match nvidia-smi, {_INSTEAD}'
        ) from error
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise RuntimeError(
                f"the NVIDIA driver is missing, or too old for this CuPy ({error}). Install or "
                f"update the driver until nvidia-smi works, {_INSTEAD}"
            ) from error
        devices = 0
    if not devices:
        raise RuntimeError(
            "the NVIDIA driver works, but shows no CUDA device. Check CUDA_VISIBLE_DEVICES and, "
            f"in a container, its --gpus option, {_INSTEAD}"
        )
    with _importing:
        _ = cupy.cuda.cufft  # this attribute finds the library; importing the module does not
    for name in ("cupyx", "array_api_compat.cupy"):
        load_part(name)
    return cupy
