"""xarray: dimensions and coordinates by name, and labelled results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.array_types import AnyArray
from ..base.arrays import as_integer, to_host
from ..base.optional import is_instance
from ..base.units import TIME_UNIT, derivative_attrs, size_of
from .arguments import Arguments
from .base import Wrapping, warn_if_labels_are_unused
from .carriers import data_of, in_unit, peel
from .pandas import positions_of, values_of
from .times import are_times


def unwrap(given: Arguments) -> tuple[Arguments, Wrapping]:
    y = given.y
    if isinstance(y, xr.Dataset):
        raise TypeError(f"y is a Dataset; pass one of its variables: {', '.join(map(str, y))}")
    if isinstance(given.axis, str):
        if given.axis not in y.dims:
            raise ValueError(f"axis is {given.axis!r}, which y lacks; pass one of {y.dims}")
        given = replace(given, axis=y.dims.index(given.axis))
    if (axis := as_integer(given.axis)) is None or not -y.ndim <= axis < y.ndim:
        return replace(given, y=y.data), Wrapping()  # the checks word the error
    dim = y.dims[axis]
    if isinstance(given.x, str):
        if given.x not in y.coords:
            raise ValueError(f"x is {given.x!r}, which y lacks; pass one of {tuple(y.coords)}")
        given = replace(given, x=y.coords[given.x])
    if given.at is not None and given.x is None and dim in y.coords:
        given = replace(given, x=y.coords[dim])
    if given.x is None and dim in y.coords:
        warn_if_labels_are_unused(given.treatment.derivative, y.coords[dim])
    if given.exclude is not None and given.x is None and dim in y.coords:
        given = replace(given, labels=y.coords[dim])
    labels = _Labels(y, dim, given)
    given = _in_units_of_x(given)

    def aligned(name: str, values: Any, dims: tuple[Any, ...]) -> Any:
        if name != "out" and is_instance(values, "pandas", "Series", "DataFrame"):
            values = _from_pandas(name, values, y, dim, dims)
        if not isinstance(values, xr.DataArray):
            return values
        is_moved = name == "out" and given.at is not None
        return _aligned(name, values, labels.blank() if is_moved else y, dims)

    plain = replace(
        given,
        x=aligned("x", given.x, (dim,)),
        weights=aligned("weights", given.weights, y.dims),
        lam=aligned("lam", given.lam, labels.dims),
        out=aligned("out", given.out, y.dims),
        y=data_of("y", y),
    )
    return plain, labels


def _in_units_of_x(given: Arguments) -> Arguments:
    """A coordinate names its unit in an attribute, where quantities do not look for it."""
    x = given.labels if given.x is None else given.x
    units = x.attrs.get("units") if isinstance(x, xr.DataArray) else None
    if not isinstance(units, str) or peel("x", x).unit is not None:
        return given
    at, exclude = _in_units("at", given.at, units), _in_units("exclude", given.exclude, units)
    return replace(given, at=at, exclude=exclude)


def _in_units(name: str, values: Any, units: str) -> Any:
    if isinstance(values, list | tuple):
        return [_in_units(name, each, units) for each in values]
    is_pint = is_instance(values, "pint", "Quantity")
    if not (is_pint or is_instance(values, "astropy.units", "Quantity")):
        return values
    peeled = peel(name, values)
    try:
        return in_unit(name, peeled, units)
    except ValueError:  # files spell units in ways that the libraries do not know
        own, wanted = size_of(str(peeled.unit)), size_of(units)
        if own is None or wanted is None or own[0] != wanted[0]:
            raise
        return peeled.values * (own[1] / wanted[1])


def _from_pandas(name: str, table: Any, y: xr.DataArray, dim: Any, dims: tuple[Any, ...]) -> Any:
    """Name a table's axes: by their own names, or else as a plain array's would lie."""
    own = tuple(index.name for index in table.axes)
    if table.ndim == 1 and table.index.nlevels > 1 and set(table.index.names) <= set(dims):
        return table.to_xarray()
    if not set(own) <= set(dims):
        own = (dim,) if table.ndim == 1 and dim in dims else dims[-table.ndim :]
    if len(own) != table.ndim:
        return table  # the checks word the error
    for axis, (each, index) in enumerate(zip(own, table.axes, strict=True)):
        order = positions_of(name, index, y.indexes[each], True) if each in y.indexes else None
        table = table if order is None else table.take(order, axis=axis)
    return xr.DataArray(table.to_numpy() if name == "x" else values_of(name, table), dims=own)


def _aligned(name: str, values: xr.DataArray, y: xr.DataArray, dims: tuple[Any, ...]) -> AnyArray:
    if not set(values.dims) <= set(dims):
        raise ValueError(f"{name} has dimensions {values.dims}; it may only have {dims}")
    if name == "out":
        _check_in_memory(values)
    for dim in set(values.dims) & set(values.indexes) & set(y.indexes):
        order = positions_of(name, values.indexes[dim], y.indexes[dim], lenient=False)
        if order is not None and name == "out":
            raise ValueError(f"out has {dim!r} in another order than y; reindex it first")
        values = values if order is None else values.isel({dim: order})
    if any(size != y.sizes[dim] for dim, size in values.sizes.items()):
        raise ValueError(f"{name} has sizes {dict(values.sizes)}, but y has {dict(y.sizes)}")
    index = tuple(slice(None) if dim in values.dims else None for dim in dims)
    data = data_of(name, values.transpose(*(dim for dim in dims if dim in values.dims)))
    return data[(*index, ...)]


def _check_in_memory(out: xr.DataArray) -> None:
    """Refuse a DataArray that reads its file anew each time, as what is written would be lost."""
    first, second = out.data, out.data
    if isinstance(first, np.ndarray) and first.size and not np.may_share_memory(first, second):
        raise ValueError(
            "out is loaded lazily from a file, so the smooth would not reach it; call out.load() "
            "first, or pass the file's own Zarr or HDF5 array"
        )


class _Labels(Wrapping):
    def __init__(self, y: xr.DataArray, dim: Any, arguments: Arguments) -> None:
        self.y, self.dim = y, dim
        self.x, self.at, self.derivative = arguments.x, arguments.at, arguments.treatment.derivative
        self.dims = tuple(other for other in y.dims if other != dim)
        along = [name for name, values in y.coords.items() if dim in values.dims]
        self.coords = y.drop_vars(along).coords

    def points(self, values: AnyArray) -> Any:
        return self._like_y(self.inner.points(values))

    def errors(self, values: AnyArray) -> Any:
        return self._like_y(self.inner.errors(values))

    def numbers(self, values: AnyArray, name: str) -> Any:
        return xr.DataArray(self.inner.numbers(values, name), self.y.coords, self.y.dims, name)

    def _like_y(self, values: AnyArray) -> Any:
        labelled = (self.y if self.at is None else self.blank()).copy(deep=False, data=values)
        if self.derivative:
            labelled.attrs = derivative_attrs(self.y.attrs, self._x_units(), self.derivative)
        labelled.encoding = {}  # a packed integer encoding would round the smooth when it is saved
        return labelled

    def blank(self) -> xr.DataArray:
        """Return y's labels with `at` in place of those along the axis, around no data."""
        x, at = self.x, peel("at", self.at)
        values = np.ravel(to_host(at.values))
        about = dict(x.attrs) if isinstance(x, xr.DataArray) else {}
        about = {k: v for k, v in about.items() if k not in ("bounds", "actual_range")}
        about |= {} if at.unit is None else {"units": str(at.unit)}
        is_named = isinstance(x, xr.DataArray) and x.name in set(self.y.coords) - set(self.coords)
        shape = [values.size if dim == self.dim else size for dim, size in self.y.sizes.items()]
        blank = xr.DataArray(
            np.broadcast_to(0.0, shape), self.coords, self.y.dims, self.y.name, self.y.attrs
        )
        name = x.name if x is not None and is_named else self.dim
        return blank.assign_coords({name: (self.dim, values, about)})

    def _x_units(self) -> str:
        if self.x is None:
            return ""
        x = peel("x", self.x)
        declared = x.unit or getattr(self.x, "attrs", {}).get("units", "")
        return TIME_UNIT if are_times(x.values) else str(declared)

    def series(self, values: AnyArray, name: str) -> Any:
        return xr.DataArray(self.inner.series(values, name), self.coords, self.dims, name)

    def curves(self, values: AnyArray, grid: str) -> Any:
        values = self.inner.curves(values, grid)
        if values.ndim == 1 and self.dims:
            return xr.DataArray(values, dims=grid)
        return xr.DataArray(values, self.coords, (*self.dims, grid))
