"""xarray: dimensions and coordinates by name, and labelled results."""

from __future__ import annotations

from typing import Any

import xarray as xr

from .._arrays import Array
from .base import Arguments, Wrapping


def unwrap(y: Any, arguments: Arguments) -> tuple[Array, Arguments, Wrapping]:
    if isinstance(y, xr.Dataset):
        raise TypeError(f"y is a Dataset; pass one of its variables: {', '.join(map(str, y))}")
    axis = arguments["axis"]
    if isinstance(axis, str):
        if axis not in y.dims:
            raise ValueError(f"axis is {axis!r}, which y lacks; pass one of {y.dims}")
        axis = arguments["axis"] = y.dims.index(axis)
    if not isinstance(axis, int) or not -y.ndim <= axis < y.ndim:
        return y.data, arguments, Wrapping()  # the checks word the error
    dim = y.dims[axis]
    if isinstance(name := arguments.get("x"), str):
        if name not in y.coords:
            raise ValueError(f"x is {name!r}, which y lacks; pass one of {tuple(y.coords)}")
        arguments["x"] = y.coords[name]
    others = tuple(other for other in y.dims if other != dim)
    for name, dims in {"x": (dim,), "weights": y.dims, "lam": others, "out": y.dims}.items():
        if isinstance(arguments.get(name), xr.DataArray):
            arguments[name] = _aligned(name, arguments[name], y, dims)
    return y.data, arguments, _Labels(y, dim)


def _aligned(name: str, values: xr.DataArray, y: xr.DataArray, dims: tuple[Any, ...]) -> Array:
    if not set(values.dims) <= set(dims):
        raise ValueError(f"{name} has dimensions {values.dims}; it may only have {dims}")
    try:
        xr.align(y, values, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"the coordinates of {name} differ from y's; reindex it: {error}"
        ) from error
    index = tuple(slice(None) if dim in values.dims else None for dim in dims)
    data = values.transpose(*(dim for dim in dims if dim in values.dims)).data
    return data[(*index, ...)]


class _Labels(Wrapping):
    def __init__(self, y: xr.DataArray, dim: Any) -> None:
        self.y = y
        self.dims = tuple(other for other in y.dims if other != dim)
        along = [name for name, values in y.coords.items() if dim in values.dims]
        self.coords = y.drop_vars(along).coords

    def points(self, values: Array) -> Any:
        labelled = self.y.copy(deep=False, data=self.inner.points(values))
        labelled.encoding = {}  # a packed integer encoding would round the smooth when it is saved
        return labelled

    def series(self, values: Array, name: str) -> Any:
        return xr.DataArray(self.inner.series(values, name), self.coords, self.dims, name)

    def curves(self, values: Array, grid: str) -> Any:
        values = self.inner.curves(values, grid)
        if values.ndim == 1 and self.dims:
            return xr.DataArray(values, dims=grid)
        return xr.DataArray(values, self.coords, (*self.dims, grid))
