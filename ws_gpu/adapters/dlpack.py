"""Lend another library's array to a tuned back end, without a copy where the memory allows it."""

from __future__ import annotations

import importlib
from typing import Any

import array_api_compat as compat
import numpy as np

from ..base.array_types import AnyArray
from ..base.arrays import beside, namespace, to_host
from .base import Arguments, Wrapping

_CUDA = 2  # DLPack's code for the device


def unwrap(y: AnyArray, arguments: Arguments) -> tuple[AnyArray, Arguments, Wrapping]:
    backend, out = arguments.get("backend"), arguments.get("out")
    if compat.is_jax_array(y) and out is not None:
        raise TypeError("out cannot be used with JAX, whose arrays are immutable; leave it out")
    on_gpu = compat.is_cupy_array(y) or y.__dlpack_device__()[0] == _CUDA
    if on_gpu and backend != "numpy":
        lend = (
            importlib.import_module("..backends.cuda.runtime", __package__).load_cupy().from_dlpack
        )
    elif out is not None and (on_gpu or not compat.is_torch_array(y)):
        raise ValueError(f"out is not in the memory of backend={backend!r}; leave one of them out")
    else:
        lend = to_host
    if out is not None:
        arguments["out"] = lend(out) if compat.is_torch_array(out) else out
    if str(y.dtype).endswith("bfloat16"):  # NumPy lacks it
        return lend(namespace(y).astype(y, namespace(y).float32)).astype(float), arguments, _Back(y)
    return lend(y), arguments, _Back(y)


class _Back(Wrapping):
    def __init__(self, y: AnyArray) -> None:
        self.y = y

    def points(self, values: AnyArray) -> Any:
        if compat.is_jax_array(self.y):
            jax = importlib.import_module("jax")
            with jax.enable_x64(True):  # λ is float64 whatever JAX's default is
                values = (
                    values if isinstance(values, np.ndarray) else jax.dlpack.from_dlpack(values)
                )
                return jax.device_put(values, min(self.y.devices(), key=lambda device: device.id))
        if compat.is_torch_array(self.y):
            return importlib.import_module("torch").from_dlpack(values).to(self.y.device)
        return beside(values, self.y)

    def series(self, values: AnyArray, name: str) -> Any:
        return self.points(values)

    def curves(self, values: AnyArray, grid: str) -> Any:
        return self.points(values)
