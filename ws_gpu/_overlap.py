"""Tell whether two arrays share memory, wherever that memory is."""

from __future__ import annotations

import os
from types import SimpleNamespace
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ._arrays import Array


def overlaps(first: Array, second: Array) -> bool:
    (place, one), (other_place, other) = _addresses(first), _addresses(second)
    if one is None or other is None:
        return first is second
    return place == other_place and np.shares_memory(one, other)


def same_view(first: Array, second: Array) -> bool:
    one, other = _addresses(first)[1], _addresses(second)[1]
    if one is None or other is None:
        return first is second
    return (one.ctypes.data, one.strides, one.itemsize) == (
        other.ctypes.data,
        other.strides,
        other.itemsize,
    )


def _addresses(array: Array) -> tuple[object, NDArray[Any] | None]:
    """Return where the array lives, and a NumPy array at its addresses, never to be read."""
    place: object = "cpu"
    if compat.is_torch_array(array):
        size = array.element_size()
        place = "cpu" if array.device.type == "cpu" else "device"
        start, strides = array.data_ptr(), tuple(size * step for step in array.stride())
    elif compat.is_cupy_array(array):
        place, start, strides, size = "device", array.data.ptr, array.strides, array.itemsize
    elif isinstance(array, np.ndarray):
        start, strides, size = array.ctypes.data, array.strides, array.itemsize
        root = array
        while isinstance(root.base, np.ndarray):
            root = root.base
        if isinstance(root, np.memmap) and root.filename and os.path.exists(root.filename):
            file = os.stat(root.filename)  # two maps of one file have different addresses
            place, start = (file.st_dev, file.st_ino), 1 + root.offset + start - root.ctypes.data
    elif isinstance(getattr(array, "_array", None), np.ndarray):  # array-api-strict
        return _addresses(array._array)
    else:
        return place, None
    if not start:
        return place, None
    layout = {"shape": tuple(array.shape), "strides": strides, "typestr": f"|V{size}"}
    interface = {"version": 3, "data": (start, True), **layout}
    return place, np.asarray(SimpleNamespace(__array_interface__=interface))
