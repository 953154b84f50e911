"""Find CuPy and a device."""

from __future__ import annotations

import importlib
import math
from typing import Any

from ...base.array_types import AnyArray
from ...base.options import Devices
from ...base.waiting import Lock
from .cache import import_cupy

_NO_DEVICE = 100  # cudaErrorNoDevice
_LEAST_UNPOOLED = 1 << 18  # values
_INSTEAD = 'or pass backend="numpy" to compute on the CPU'
# CuPy loads parts of itself on first use, and a second thread would see them half loaded.
_importing = Lock()


def load_part(name: str) -> Any:
    """Import a module, in one thread at a time."""
    with _importing:
        return importlib.import_module(name)


def load_cupy() -> Any:
    """Return the cupy module, with all that we use of it loaded, if it has a device."""
    try:
        with _importing:
            cupy = import_cupy()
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


def empty_for_others(shape: tuple[int, ...], dtype: str) -> AnyArray:
    """Make an array for another library. Once dropped, a large one does not stay in CuPy's pool."""
    cupy = load_part("cupy")
    pooled = cupy.cuda.get_allocator() == cupy.get_default_memory_pool().malloc
    if not pooled or math.prod(shape) < _LEAST_UNPOOLED:
        return cupy.empty(shape, dtype)
    try:
        with cupy.cuda.using_allocator(None):
            return cupy.empty(shape, dtype)
    except cupy.cuda.runtime.CUDARuntimeError:  # the pool may have room, or says that none is left
        return cupy.empty(shape, dtype)


def chosen_devices(devices: Devices, y: AnyArray) -> tuple[int, ...]:
    """Return the ids that `devices` stands for. An array that is on one of them stays there."""
    cupy = load_cupy()
    present = tuple(range(cupy.cuda.runtime.getDeviceCount()))
    chosen = present if devices == "all" else devices
    if absent := [device for device in chosen if device not in present]:
        raise ValueError(
            f"devices has {absent[0]}, but the CUDA devices here are {list(present)}; "
            "ws-gpu info lists them, and CUDA_VISIBLE_DEVICES may hide some"
        )
    if not isinstance(y, cupy.ndarray):
        return chosen
    if y.device.id not in chosen:
        raise ValueError(
            f"y is on device {y.device.id}, but devices is {list(chosen)}; an array on a GPU is "
            "worked on where it is, so move it or leave devices out"
        )
    return (y.device.id,)
