"""Find CuPy and a device, and load and launch the kernels."""

from __future__ import annotations

import importlib
import re
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

THREADS = 64
_NO_DEVICE = 100  # cudaErrorNoDevice
_C_TYPES = {"float32": "float", "float64": "double"}
_INSTEAD = 'or pass backend="numpy" to compute on the CPU'


def load_cupy() -> Any:
    """Return the cupy module once it is known to have a device."""
    try:
        cupy = importlib.import_module("cupy")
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
    return cupy


def source(file: str) -> str:
    """Return a file with its includes written out: CuPy's cache would not notice them change."""
    text = resources.files(__package__).joinpath(file).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda match: source(match[1]), text, flags=re.MULTILINE)


def options(order: int, value: str, real: str) -> tuple[str, ...]:
    # Only the written fma is fused, so that shared and private factors round alike.
    macros = {"ORDER": order, "VALUE": _C_TYPES[value], "REAL": _C_TYPES[real], "THREADS": THREADS}
    return ("--std=c++17", "--fmad=false", *(f"-D{name}={text}" for name, text in macros.items()))


@cache
def _module(cupy: Any, file: str, flags: tuple[str, ...]) -> Any:
    return cupy.RawModule(code=source(file), options=flags)


class Kernels:
    """The kernels of one file, compiled on first use for an order and two precisions."""

    def __init__(
        self, cupy: Any, file: str, order: int = 1, value: Any = "float64", real: Any = "float32"
    ) -> None:
        self._module = _module(
            cupy, file, options(order, np.dtype(value).name, np.dtype(real).name)
        )

    def per_block(self, name: str, blocks: int, *arguments: Any) -> None:
        """Launch a kernel. Arrays must be contiguous, and integers arrive as `long long`."""
        self._module.get_function(name)((blocks,), (THREADS,), arguments)

    def per_thread(self, name: str, threads: int, *arguments: Any) -> None:
        self.per_block(name, -(-threads // THREADS), *arguments)
