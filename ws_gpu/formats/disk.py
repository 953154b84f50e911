"""Arrays on disk: mapping them, converting them as they are read, and limits on their size."""

from __future__ import annotations

import bz2
import gzip
import lzma
import math
import os
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..base.array_types import AnyArray
from ..base.blocks import Block, blocks
from .mapped import watched
from .options import UnreadableError

WHOLE_LIMIT = 8 << 30  # bytes of an array in a format that cannot be streamed
_COPIED_POINTS = 1 << 19
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ": lzma.open,
    rb"BZh[1-9]1": bz2.open,
}


class OnDemand:
    """An array that is loaded whole when it is first needed."""

    chunks = None

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, load: Callable[[], Any]) -> None:
        self.shape, self.ndim, self.dtype, self._load = shape, len(shape), np.dtype(dtype), load

    @cached_property
    def loaded(self) -> NDArray[Any]:
        return np.asarray(self._load())

    def __getitem__(self, index: Any) -> Any:
        return self.loaded[index]


class Decoded:
    """Arrays on disk, of one shape, whose slices are converted and combined as they are read."""

    def __init__(self, convert: Callable[..., Any], dtype: DTypeLike, *raw: AnyArray) -> None:
        self.raw, self.convert, self.dtype = raw, convert, np.dtype(dtype)
        self.shape, self.ndim = tuple(raw[0].shape), len(raw[0].shape)
        self.chunks = getattr(raw[0], "chunks", None)
        self.strides = getattr(raw[0], "strides", None)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        parts = (np.asarray(array[index]) for array in self.raw)
        return np.asarray(self.convert(*parts), self.dtype)


def float_type(array: AnyArray) -> type:
    return np.float32 if array.dtype.kind == "f" and array.dtype.itemsize == 4 else np.float64


def unpacked(
    raw: AnyArray,
    missing: Any = None,
    scale: Any = 1,
    offset: Any = 0,
    valid: tuple[Any, Any] = (None, None),
) -> AnyArray:
    """Return the values that `raw` stands for, with NaN for `missing` and outside `valid`.

    `scale` and `offset` may be arrays that broadcast to `raw`.
    """
    # As Python numbers, the markers are compared in the block's own precision.
    markers = [] if missing is None else [m for m in np.ravel(missing).tolist() if m == m]
    low, high = valid
    if not markers and low is None and high is None and np.all(scale == 1) and np.all(offset == 0):
        return raw

    def convert(block: NDArray[Any], factor: Any = scale, shift: Any = offset) -> NDArray[Any]:
        absent = np.zeros(block.shape, bool)
        with np.errstate(over="ignore"):
            for marker in markers:
                absent |= block == marker
        absent |= False if low is None else block < low
        absent |= False if high is None else block > high
        return np.where(absent, np.nan, block.astype(np.float64) * factor + shift)

    if np.ndim(scale) or np.ndim(offset):
        terms = (np.broadcast_to(term, raw.shape) for term in (scale, offset))
        return Decoded(convert, np.float64, raw, *terms)
    return Decoded(convert, float_type(raw), raw)


def masked(values: AnyArray, mask: AnyArray) -> AnyArray:
    """Return the values with NaN where the mask is not zero."""
    return Decoded(_hide, float_type(values), values, mask)


def _hide(values: NDArray[Any], mask: NDArray[Any]) -> NDArray[Any]:
    return np.where(mask != 0, np.nan, values)


def size_of(array: AnyArray) -> int:
    return int(math.prod(array.shape) * array.dtype.itemsize)


def copy(source: AnyArray, target: AnyArray) -> None:
    """Copy an array of any size in little memory."""
    if not source.shape:
        target[...] = source[...]
        return
    for block in blocks_to_copy(source):
        target[block] = source[block]


def blocks_to_copy(array: AnyArray) -> Iterator[Block]:
    chunk = math.prod(getattr(array, "chunks", None) or (1,))
    return blocks(array, None, max(_COPIED_POINTS, chunk))


def open_bytes(path: Path) -> Any:
    """Open a file for reading, and unpack it on the way if it is compressed."""
    with path.open("rb") as file:
        start = file.read(6)
    return next((how for mark, how in _OPENERS.items() if re.match(mark, start)), open)(path, "rb")


def map_input(
    path: Path,
    dtype: DTypeLike,
    shape: tuple[int, ...],
    offset: int,
    order: Literal["C", "F"] = "C",
) -> AnyArray:
    needed, size = offset + math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size
    if needed > size:
        raise UnreadableError(
            f"truncated: the header describes {needed} bytes, but {path.name} has {size}"
        )
    return (
        watched(np.memmap(path, dtype, "r", offset, shape, order))
        if needed > offset
        else np.empty(shape, dtype)
    )


def map_output(
    path: Path,
    dtype: DTypeLike,
    shape: tuple[int, ...],
    offset: int = 0,
    order: Literal["C", "F"] = "C",
) -> AnyArray:
    """Map part of a file for writing. It is reserved first, or a full disk would be fatal."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    with path.open("ab") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), offset, size)
        else:
            for start in range(file.tell(), offset + size, 1 << 24):
                file.write(bytes(min(1 << 24, offset + size - start)))
    return watched(np.memmap(path, dtype, "r+", offset, shape or (1,), order)).reshape(shape)


def check_whole(size: int, limit: int = WHOLE_LIMIT) -> None:
    if size > limit:
        raise UnreadableError(
            f"this format is read whole, up to {limit >> 20} MiB, and the file needs more; "
            "convert it to .npy, ENVI, uncompressed FITS, HDF5 or Zarr"
        )


def scratch_by_series(path: Path, dtype: DTypeLike, shape: tuple[int, ...], axis: int) -> AnyArray:
    """Return a scratch array beside `path`, with the spectral axis last."""
    moved = (*shape[:axis], *shape[axis + 1 :], shape[axis])
    return map_output(path.with_name(f"{path.name}.scratch"), dtype, moved)


def sibling(path: Path, name: str) -> Path:
    """Return `map.lam.npy` for `map.npy`."""
    suffixes = path.suffixes[-2:] if path.suffix.lower() in (".gz", ".xz") else [path.suffix]
    ending = "".join(suffixes)
    return path.with_name(f"{path.name.removesuffix(ending)}.{name}{ending}")
