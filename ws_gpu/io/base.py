"""What every format shares: the records, and arrays on disk."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..base.array_types import AnyArray

Column: TypeAlias = str | int

WHOLE_LIMIT = 8 << 30  # bytes of an array in a format that cannot be streamed
_SPECTRAL_NAME = re.compile(
    r"wave|lambda|λ|shift|freq|energ|ppm|channel|theta|m/z|cm-1|1/cm|^(wl|wn|wvl|nm|ev)\b",
    re.IGNORECASE,
)


class UnreadableError(Exception):
    """The file is damaged or ambiguous; the message says how, and what settles it."""


@dataclass(frozen=True)
class Options:
    key: Column | None = None
    x_column: Column | None = None
    y_column: Column | Sequence[Column] | None = None
    weights_column: Column | None = None
    group_column: Column | None = None
    axis: int | None = None
    decimal: str | None = None
    date_order: str | None = None

    def axis_or(self, default: int, ndim: int) -> int:
        axis = default if self.axis is None else self.axis
        if not -ndim <= axis < ndim:
            raise UnreadableError(f"--axis is {axis}, but the data have {ndim} dimension(s)")
        return axis % ndim

    def only(self, *names: str) -> None:
        """Refuse the options that mean nothing for a format, rather than ignore them."""
        for name, value in vars(self).items():
            if value is not None and name not in (*names, "axis"):
                raise UnreadableError(
                    f"--{name.replace('_', '-')} does not apply to this kind of file"
                )


@dataclass(frozen=True, eq=False)
class Origin:
    """What a writer or a report may want to know about the input."""

    format: str = ""
    files: tuple[Path, ...] = ()
    is_table: bool = False  # its x is used by default
    notes: tuple[str, ...] = ()
    header: Any = None  # the format's own metadata, for a writer of the same format


@dataclass(frozen=True, eq=False)
class Spectra:
    """The result of `read`.

    Attributes
    ----------
    y : ndarray
        The values, with NaN where they are missing.
    x : ndarray or None
        The position of each point along `axis`: numbers or dates.
    weights : ndarray or None
        Inverse variances, a list of good bands or a column of weights, ready for `smooth`.
    axis : int
        The spectral axis of y.
    x_label, y_label : str
        The quantities' names and units, as far as the file gives them.
    """

    y: AnyArray
    x: NDArray[Any] | None
    weights: AnyArray | None
    axis: int
    x_label: str = ""
    y_label: str = ""
    _origin: Origin = field(default_factory=Origin, repr=False)


class Sink(NamedTuple):
    """An output in the making: fill `smoothed`, then pass the λ and status maps to `finish`."""

    smoothed: AnyArray
    finish: Callable[[AnyArray, AnyArray], None]


class Decoded:
    """An array on disk whose slices are converted as they are read."""

    def __init__(self, raw: AnyArray, convert: Callable[[Any], Any], dtype: DTypeLike) -> None:
        self.raw, self.convert, self.dtype = raw, convert, np.dtype(dtype)
        self.shape, self.ndim = raw.shape, raw.ndim
        self.chunks, self.strides = getattr(raw, "chunks", None), getattr(raw, "strides", None)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.asarray(self.convert(np.asarray(self.raw[index])), self.dtype)


def unpacked(raw: AnyArray, missing: Any = None, scale: Any = 1, offset: Any = 0) -> AnyArray:
    """Return the values that `raw` stands for, with NaN in place of `missing`."""
    if missing is None and np.all(scale == 1) and np.all(offset == 0):
        return raw
    dtype = np.float32 if raw.dtype.kind == "f" and raw.dtype.itemsize == 4 else np.float64
    markers = [] if missing is None else np.ravel(missing).tolist()

    def convert(block: NDArray[Any]) -> NDArray[Any]:
        values = block.astype(np.float64) * scale + offset
        with np.errstate(over="ignore"):
            for marker in markers:  # as a Python number, it is compared in the block's precision
                values = np.where(block == marker, np.nan, values)
        return np.asarray(values)

    return Decoded(raw, convert, dtype)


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
        np.memmap(path, dtype, "r", offset, shape, order)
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
    return np.memmap(path, dtype, "r+", offset, shape or (1,), order).reshape(shape)


def check_whole(size: int, limit: int = WHOLE_LIMIT) -> None:
    if size > limit:
        raise UnreadableError(
            f"this format is read whole, up to {limit >> 20} MiB, and the file needs more; "
            "convert it to .npy, ENVI, uncompressed FITS, HDF5 or Zarr"
        )


def is_spectral_name(name: str) -> bool:
    return bool(_SPECTRAL_NAME.search(name))


def label(name: object, unit: object) -> str:
    return f"{name or ''} ({unit})".strip() if unit else str(name or "")


def storable_x(x: NDArray[Any]) -> tuple[NDArray[Any], dict[str, str]]:
    """Return x as numbers, with the attributes that turn dates back into dates."""
    if x.dtype.kind != "M":
        return x, {}
    return (x - np.datetime64(0, "s")) / np.timedelta64(1, "s"), {
        "units": "seconds since 1970-01-01"
    }


def sibling(path: Path, name: str) -> Path:
    """Return `map.lam.npy` for `map.npy`."""
    suffixes = path.suffixes[-2:] if path.suffix.lower() in (".gz", ".xz") else [path.suffix]
    ending = "".join(suffixes)
    return path.with_name(f"{path.name.removesuffix(ending)}.{name}{ending}")
