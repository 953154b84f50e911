"""Turn what `view` is given, a container, a record or a file, into cubes that are still unread."""

from __future__ import annotations

import csv
import io
import math
import mmap
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..adapters import Arguments, unwrap
from ..adapters.carriers import peel
from ..adapters.times import as_numpy_times
from ..api import checks
from ..base.array_types import AnyArray
from ..base.arrays import is_lazy, to_host
from ..base.optional import is_instance
from ..formats import Options, Spectra, opened
from ..formats.disk import open_bytes, sibling
from ..formats.names import label, split_label
from ..plots.comparison import Holds
from ..plots.cube import Cube
from ..plots.scene import Scene
from ..plots.subject import Labels
from ..plots.thinning import maps_behind
from .report import Report

_LARGE = 1 << 30  # bytes
_FIELDS = {"smoothed": None, "cleaned": Holds.SMOOTH, "baseline": Holds.BASELINE}  # of the records


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def from_file(path: Path, reading: Options, keep: ExitStack) -> Cube:
    is_large = path.suffix.lower() == ".npy" and path.is_file() and path.stat().st_size > _LARGE
    if is_large and reading.axis is None:
        # To judge its axis would read scattered values for minutes, and here a wrong one shows.
        reading = replace(reading, axis=-1)
    source = keep.enter_context(opened(path, reading))
    y, weights = source.y.data, source.weights
    if weights is not None and len(weights.shape) < len(y.shape):
        along = [-1 if dim == source.axis else 1 for dim in range(len(y.shape))]
        weights = np.reshape(weights[...], along)
    if hasattr(mmap, "MADV_RANDOM"):  # or the system reads far ahead of each scattered value
        for buffer in maps_behind(y) + maps_behind(weights):
            buffer.madvise(mmap.MADV_RANDOM)
    own_x = source.x.data if source.x is not None and source.has_own_x else None
    labels = Labels(source.common_x, source.x_label, source.y_label)
    return Cube(y, source.axis, labels, weights, own_x)


def from_container(y: Any, axis: int | str | None) -> Cube:
    if isinstance(y, Spectra):
        own_x = y.x if y.x is not None and np.ndim(y.x) > 1 else None
        cube = from_container(y.y, y.axis if axis is None else axis)
        weights = y.weights
        if weights is not None and np.ndim(weights) < len(y.y.shape):
            weights = checks.weights(weights, tuple(y.y.shape), cube.axis)
        labels = Labels(y.x if own_x is None else None, y.x_label, y.y_label)
        return replace(cube, labels=labels, weights=weights, own_x=own_x)
    axis = -1 if axis is None else axis
    if is_instance(y, "xarray", "DataArray"):
        if isinstance(axis, str) and axis not in y.dims:
            raise ValueError(f"axis is {axis!r}, which the data lack; pass one of {y.dims}")
        values, index = checks.series(_Unloaded(y), y.dims.index(axis) if axis in y.dims else axis)
        cube = Cube(values, index, Labels(None, "", _label_of(y)))
        return _along(cube, y[y.dims[index]]) if y.dims[index] in y.coords else cube
    plain, _ = unwrap(Arguments(y, axis))
    values, index = checks.series(plain.y, plain.axis)
    if is_instance(y, "pandas", "Series", "DataFrame"):
        name = getattr(y, "name", None) if y.ndim == 1 else None
        return _along(Cube(values, index, Labels(None, "", str(name or ""))), y.axes[index])
    return Cube(values, index, Labels(None, "", _label_of(y)))


def with_x(cube: Cube, x: Any) -> Cube:
    placed = checks.positions(as_numpy_times(peel("x", x).values), cube.length)
    return replace(cube, labels=Labels(placed, _label_of(x), cube.labels.y_label), own_x=None)


def _along(cube: Cube, labels: Any) -> Cube:
    with suppress(TypeError, ValueError):  # they may be names
        return with_x(cube, labels)
    return cube


def _label_of(values: Any) -> str:
    about = getattr(values, "attrs", {})
    name = about.get("long_name") or getattr(values, "name", None) or ""
    unit = about.get("units") or getattr(values, "unit", None) or getattr(values, "units", "")
    return label(str(name), "" if is_instance(values, "pandas", "DatetimeIndex") else str(unit))


class _Unloaded:
    """A DataArray as a store. Its `data` would load the whole of a file that it has left open."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.ndim = array, array.shape, array.ndim
        self.dtype = np.dtype(array.dtype)
        stored = array.encoding.get("preferred_chunks", {})
        self.chunks = array.chunks or (stored and [stored.get(dim, 1) for dim in array.dims])

    def __getitem__(self, index: Any) -> AnyArray:
        return peel("y", self.array[index]).values


def scene_of(data: Cube, result: Any, reading: Options, keep: ExitStack, own: Cube) -> Scene:
    """`own` is the data with the x that they came with, which their result's x is compared to."""
    if result is None:
        return Scene(data)
    if isinstance(result, Report):
        result = result.files[0]
    holds, status = None, None
    if is_path(result):
        cube = _result_file(Path(result), data, reading, keep)
        status = _stored_status(Path(result))
    else:
        at = getattr(result, "_at", None)
        field = next((name for name in _FIELDS if name in getattr(result, "__dict__", ())), None)
        if field is not None:
            holds, status, result = _FIELDS[field], result.status, getattr(result, field)
            status = peel("status", status).values
            status = None if is_lazy(status) else to_host(status)  # it would compute everything
        cube = from_container(result, None if isinstance(result, Spectra) else _axis(data, result))
        if at is not None and cube.labels.x is None and np.ndim(at) == 1:
            cube, own = with_x(cube, at), data
    if cube.sizes != data.sizes:
        raise ValueError(
            f"the result has shape {tuple(cube.values.shape)}, and the data "
            f"{tuple(data.values.shape)} with spectra along axis {data.axis}; pass a result of "
            "these data, or the axis that it was made with"
        )
    shape = [size for dim, size in enumerate(data.values.shape) if dim != data.axis]
    fits = status is not None and status.size == math.prod(shape)
    status = np.reshape(status, shape) if status is not None and fits else None
    name = _derivative_in(cube)
    name = "" if name == _derivative_in(data) else name
    holds = Holds.OTHER if name else holds
    if _is_on_same_points(own, cube):
        return Scene(data, replace(cube, labels=data.labels, weights=None), holds, status, name)
    if cube.labels.x is None and cube.own_x is None:
        raise ValueError(
            f"the result has {cube.length} points and the data {data.length}, but the result has "
            "no x; write it to a format that holds x, such as .h5, or pass it as "
            "Spectra(fit.smoothed, at, None, axis)"
        )
    return Scene(data, cube, Holds.OTHER, status, name)


def _derivative_in(cube: Cube) -> str:
    name = split_label(cube.labels.y_label)[0]
    return name.partition(" of ")[0] if " derivative" in name else ""


def _axis(data: Cube, result: Any) -> int:
    return data.axis if len(getattr(result, "shape", ())) == len(data.values.shape) else -1


def _is_on_same_points(data: Cube, result: Cube) -> bool:
    x, other = data.labels.x, result.labels.x
    if data.length != result.length or x is None or other is None:
        return data.length == result.length
    if "M" in (x.dtype.kind, other.dtype.kind):  # some formats store dates as seconds
        return x.dtype.kind != other.dtype.kind or bool((x == other).all())
    return bool(np.allclose(x, other, rtol=1e-5, atol=0, equal_nan=True))


def _result_file(path: Path, data: Cube, reading: Options, keep: ExitStack) -> Cube:
    """Read it as our own outputs are read, or else as the data were."""
    if path.suffix.lower() == ".npy":  # it is laid out as the data are, and does not say so
        return from_file(path, Options(axis=data.axis), keep)
    if reading == Options():
        return _folded(from_file(path, reading, keep), data)
    with suppress(ValueError):
        if (cube := _folded(from_file(path, Options(), keep), data)).sizes == data.sizes:
            return cube
    return _folded(from_file(path, reading, keep), data)


def _folded(cube: Cube, data: Cube) -> Cube:
    """Give a map its shape back, where text has a row for each pixel."""
    if data.is_map and cube.sizes == (math.prod(data.sizes),) and cube.own_x is None:
        rows = np.moveaxis(cube.values[...], cube.axis, -1)
        return Cube(rows.reshape(*data.sizes, -1), len(data.sizes), cube.labels)
    return cube


def _stored_status(path: Path) -> NDArray[Any] | None:
    side, table = sibling(path, "status"), sibling(path, "lam")
    if side.exists():
        path, reading = side, Options(axis=-1)
    elif table.exists():
        return _status_column(table)
    else:
        reading = Options(key="STATUS" if ".fit" in path.name.lower() else "status", axis=-1)
    with suppress(ValueError), opened(path, reading) as source:  # another program's has none
        return np.asarray(np.nan_to_num(source.y.data[...]), np.uint8)
    return None


def _status_column(table: Path) -> NDArray[Any] | None:
    """The reader of tables would take another column for x, and refuse its gaps."""
    with suppress(ValueError, csv.Error), io.TextIOWrapper(open_bytes(table), "utf-8") as text:
        rows = csv.reader(text, delimiter="," if ".csv" in table.name.lower() else "\t")
        column = next(rows, []).index("status")
        return np.array([int(row[column]) for row in rows if row[column:]], np.uint8)
    return None
