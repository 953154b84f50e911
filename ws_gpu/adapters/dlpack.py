"""Lend another library's array to a tuned back end, without a copy where the memory allows it."""

from __future__ import annotations

import importlib
from dataclasses import replace
from typing import Any

import array_api_compat as compat
import numpy as np

from ..base.array_types import AnyArray
from ..base.arrays import beside, namespace, on_device_of, to_host
from .arguments import Arguments
from .base import Wrapping

_CUDA = 2  # DLPack's code for the device


def unwrap(given: Arguments) -> tuple[Arguments, Wrapping]:
    y, backend, out = given.y, given.means.backend, given.out
    if compat.is_jax_array(y) and out is not None:
        raise TypeError("out cannot be used with JAX, whose arrays are immutable; leave it out")
    on_gpu = _is_on_gpu(y)
    if on_gpu and backend != "numpy":
        return _unwrap_on_gpu(given)
    if out is not None and (on_gpu or not compat.is_torch_array(y)):
        raise ValueError(f"out is not in the memory of backend={backend!r}; leave one of them out")
    if compat.is_torch_array(out):
        if _is_on_gpu(out):
            raise ValueError("out is on a GPU, but y is on the host; move one")
        out = to_host(out)
    lent = to_host(_as_float32(y)).astype(float) if _is_bfloat16(y) else to_host(y)
    return replace(given, y=lent, out=out), _Back(y)


def _unwrap_on_gpu(given: Arguments) -> tuple[Arguments, Wrapping]:
    runtime = importlib.import_module("..backends.cuda.runtime", __package__)
    cupy, y, out, weights = runtime.load_cupy(), given.y, given.out, given.weights

    def lend(array: AnyArray) -> AnyArray:
        if compat.is_cupy_array(array):
            return array
        return cupy.from_dlpack(_as_float32(array) if _is_bfloat16(array) else array)

    if compat.is_torch_array(out) and not _is_on_gpu(out):
        raise ValueError("out is on the host, but y is on a GPU; move one")
    if _is_on_gpu(out) and not compat.is_jax_array(out):
        if _is_bfloat16(out):
            raise TypeError("out has dtype bfloat16, which cannot hold the smooth; use float64")
        out = lend(out)
    if _is_on_gpu(weights):
        weights = lend(weights)
    lent = lend(y)
    if _is_bfloat16(y):
        with on_device_of(lent):
            single, lent = lent, runtime.empty_for_others(lent.shape, "float64")
            lent[...] = single
    plain = replace(given, y=lent, weights=weights, out=out, allocate=runtime.empty_for_others)
    return plain, _Back(y)


def _is_on_gpu(array: AnyArray) -> bool:
    if compat.is_jax_array(array) and len(array.devices()) > 1:  # DLPack has one device
        return False
    return compat.is_cupy_array(array) or (
        hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] == _CUDA
    )


def _is_bfloat16(array: AnyArray) -> bool:
    """NumPy and CuPy lack it."""
    return str(array.dtype).endswith("bfloat16")


def _as_float32(array: AnyArray) -> AnyArray:
    return namespace(array).astype(array, namespace(array).float32)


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
