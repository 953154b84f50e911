"""Tell whether two arrays share memory, wherever that memory is."""

from __future__ import annotations

import os
from types import SimpleNamespace
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from .array_types import AnyArray
from .arrays import is_store
from .optional import is_instance


def overlaps(first: AnyArray, second: AnyArray) -> bool:
    (place, one), (other_place, other) = _addresses(first), _addresses(second)
    if one is None or other is None:
        return _same_store(first, second)
    return place == other_place and np.shares_memory(one, other)


def same_view(first: AnyArray, second: AnyArray) -> bool:
    one, other = _addresses(first)[1], _addresses(second)[1]
    if one is None or other is None:
        return _same_store(first, second)
    return (one.ctypes.data, one.strides, one.itemsize) == (
        other.ctypes.data,
        other.strides,
        other.itemsize,
    )


def is_broadcast(array: AnyArray) -> bool:
    """Tell whether several of the array's elements are one in memory."""
    view = _addresses(array)[1]
    if view is None or not view.size:
        return False
    return any(
        size > 1 and not stride for size, stride in zip(view.shape, view.strides, strict=True)
    )


def may_share_files(first: AnyArray, second: AnyArray) -> bool:
    """Tell whether writing one store could disturb a read of the other."""
    if not (is_store(first) and is_store(second)):
        return False
    folders = _folder_of(first), _folder_of(second)
    return type(first) is type(second) if None in folders else folders[0] == folders[1]


def _same_store(first: AnyArray, second: AnyArray) -> bool:
    if is_instance(first, "h5py", "Dataset") and type(first) is type(second):
        return bool(first.id == second.id)
    folder = _folder_of(first)
    return first is second or (folder is not None and folder == _folder_of(second))


def _folder_of(array: AnyArray) -> str | None:
    """Return the real path of a Zarr array, if it is in a local folder."""
    root = getattr(getattr(array, "store", None), "root", None)
    return None if root is None else os.path.realpath(os.path.join(root, array.path))


def _addresses(array: AnyArray) -> tuple[object, NDArray[Any] | None]:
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
