"""Operations that the array API standard lacks, and moves between namespaces."""

from __future__ import annotations

import importlib
import math
import operator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

import array_api_compat as compat
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .array_types import AnyArray, Array, Namespace
from .pinned import to_gpu

_CACHE_LINE = 64
_NUMPY = (np.ndarray, np.generic)
_NUMPY_NAMESPACE = cast(Namespace, np)


def is_lazy(array: object) -> bool:
    """Tell whether the array's values are still to be computed, as Dask's are."""
    return hasattr(array, "compute") and bool(compat.is_dask_array(array))


def as_integer(value: Any) -> int | None:
    """Return any library's integer as Python's, or None for anything else, True and False too."""
    if type(value) is int:
        return value
    if isinstance(value, bool) or "bool" in str(getattr(value, "dtype", "")):
        return None
    try:
        return operator.index(value)
    except TypeError:
        return None


def is_store(array: object) -> bool:
    """Tell whether this is an array on disk, such as an HDF5 dataset, which slices to NumPy."""
    return (
        not isinstance(array, _NUMPY)
        and not compat.is_array_api_obj(array)
        and isinstance(getattr(array, "dtype", None), np.dtype)
        and hasattr(array, "chunks")
        and hasattr(array, "__getitem__")
    )


def namespace(array: AnyArray) -> Namespace:
    """Return the array's namespace. NumPy conforms as it is, and is quicker unwrapped."""
    xp: Namespace
    if isinstance(array, _NUMPY) or is_store(array):
        xp = _NUMPY_NAMESPACE
    elif type(array).__module__.startswith("cupy._core"):  # what stands for an array in `cupy.fuse`
        xp = cast(Namespace, importlib.import_module("array_api_compat.cupy"))
    else:
        xp = compat.array_namespace(array)
    return xp


def device_of(array: Array) -> Any:
    return "cpu" if namespace(array) is np else compat.device(array)


def on_device_of(array: AnyArray) -> AbstractContextManager[object]:
    """Return a context in which new CuPy arrays land beside this one."""
    if not compat.is_cupy_array(array):
        return nullcontext()
    # A Device remembers the one before it, so threads must not share one.
    context: AbstractContextManager[object] = type(array.device)(array.device.id)
    return context


def finish(array: AnyArray) -> None:
    """Wait for this thread's work on the array's GPU, if it is on one."""
    if compat.is_cupy_array(array):
        importlib.import_module("cupy").cuda.get_current_stream(array.device.id).synchronize()


def within_reach(values: AnyArray, y: AnyArray) -> AnyArray:
    """Return `values` where any thread that works on y can read them: on its GPU, or the host."""
    if compat.is_cupy_array(values) and not (compat.is_cupy_array(y) and y.device == values.device):
        return to_host(values)
    return values


def computed(array: AnyArray) -> AnyArray:
    """Return a lazy array's values now, with any mask."""
    return array.compute() if is_lazy(array) else array


def filled(array: AnyArray, missing: float) -> AnyArray:
    """Return the array with `missing` wherever it has NumPy's mask."""
    return np.ma.filled(array.astype(float), missing) if np.ma.isMaskedArray(array) else array


def to_host(array: AnyArray) -> NDArray[Any]:
    """Return the values as a NumPy array, without a copy where they already are in host memory."""
    if type(array) is np.ndarray:
        return array
    array = computed(array)
    if compat.is_cupy_array(array):
        with on_device_of(array):
            return np.asarray(array.get())
    if compat.is_torch_array(array):
        tensor = array.detach().cpu().resolve_conj().resolve_neg()
        return np.from_dlpack(tensor.float() if "bfloat16" in str(tensor.dtype) else tensor)
    if compat.is_jax_array(array) or not compat.is_array_api_obj(array) or namespace(array) is np:
        return np.asarray(array)
    default = compat.array_namespace(array).__array_namespace_info__().default_device()
    return np.from_dlpack(compat.to_device(array, default))


def beside(values: Array, reference: Array) -> Array:
    """Return `values` in the namespace and on the device of `reference`."""
    xp = namespace(reference)
    if namespace(values) is not xp:
        values = to_host(values)
        if compat.is_cupy_array(reference):
            with on_device_of(reference):
                return cast(Array, to_gpu(values))
        if xp is not np:  # PyTorch takes no negative stride, foreign byte order or read-only array
            values = np.array(values, dtype=values.dtype.newbyteorder("="), order="C")
    return values if xp is np else xp.asarray(values, device=compat.device(reference))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return a NumPy array that starts on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % _CACHE_LINE)


def as_float64(array: Array) -> Array:
    xp = namespace(array)
    return array if array.dtype == xp.float64 else xp.astype(array, xp.float64)


def at_least(values: Array, floor: float) -> Array:
    xp = namespace(values)
    return np.fmax(values, floor) if xp is np else xp.where(values > floor, values, floor)


def clamp(values: Array, low: Array | float, high: Array | float) -> Array:
    """Clip. array-api-compat's own version uses masks, which synchronise a GPU."""
    xp = namespace(values)
    if xp is np and isinstance(low, float) and isinstance(high, float):
        return np.clip(values, low, high)
    return xp.where(values < low, low, xp.where(values > high, high, values))


def pick(values: Array, columns: Array) -> Array:
    """Return `values[i, columns[i]]`; a single row of values serves every i."""
    xp = namespace(values)
    count, width = values.shape
    starts = xp.arange(count, dtype=columns.dtype, device=device_of(values)) * width
    return xp.take(xp.reshape(values, (-1,)), starts + columns, axis=0)


def take_along(values: Array, columns: Array) -> Array:
    """Return `values[i, columns[i, j]]`."""
    xp = namespace(values)
    starts = xp.arange(values.shape[0], device=device_of(values))[:, None] * values.shape[1]
    flat = xp.take(xp.reshape(values, (-1,)), xp.reshape(starts + columns, (-1,)), axis=0)
    return xp.reshape(flat, columns.shape)


def replace_rows(values: AnyArray, chosen: AnyArray, rows: AnyArray) -> AnyArray:
    """Return `values` with `rows` at the ascending indices `chosen`."""
    xp = namespace(values)
    if xp is np or compat.is_cupy_array(values):
        values = values.copy()
        values[chosen] = rows
        return values
    # The standard has no assignment by indices.
    every = xp.arange(values.shape[0], dtype=chosen.dtype, device=device_of(values))
    source = clamp(xp.searchsorted(chosen, every), 0, chosen.shape[0] - 1)
    hit = xp.reshape(xp.take(chosen, source, axis=0) == every, (-1,) + (1,) * (values.ndim - 1))
    return xp.where(hit, xp.take(rows, source, axis=0), values)


def median(values: Array, valid: Array) -> Array:
    """Return the lower median of the valid values along the last axis, or inf if there is none."""
    xp = namespace(values)
    ranked = xp.sort(xp.where(valid, values, xp.inf), axis=-1, stable=False)
    count = xp.sum(xp.astype(valid, xp.int64), axis=-1)
    return pick(ranked, xp.where(count > 0, (count - 1) // 2, count))


def rfft(values: Array) -> Array:
    """Transform along the last axis. CuPy would cache the plan, and keep its memory for good."""
    if not compat.is_cupy_array(values):
        return namespace(values).fft.rfft(values, axis=-1)
    xp, fftpack = namespace(values), importlib.import_module("cupyx.scipy.fftpack")
    rows = xp.reshape(values, (-1, values.shape[-1]))
    with fftpack.get_fft_plan(rows, axes=-1, value_type="R2C"):
        return xp.reshape(xp.fft.rfft(rows, axis=-1), (*values.shape[:-1], -1))
