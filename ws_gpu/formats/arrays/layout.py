"""The layout of an HDF5, netCDF or Zarr output: our arrays, and the input's around them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.optional import require
from ...base.status import Status
from .. import cf
from ..disk import size_of
from ..model import Source, Variable, as_text, unused
from ..names import split_label

_MEASURES = {"lam": "smoothing parameter λ", "spikes": "points replaced"}
_NAMING = ("coordinates", "grid_mapping", "bounds", "ancillary_variables", "cell_methods")
_HELD_WHOLE = 1 << 24  # bytes; a larger array is copied block by block
_STATUSES = {
    "flag_values": np.array(list(Status), np.uint8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass(frozen=True)
class Layout:
    results: list[Variable]  # smoothed, lam and status; their data have only a shape and a dtype
    carried: list[Variable]
    groups: Mapping[str, Mapping[str, Any]]

    @property
    def large(self) -> list[Variable]:
        return [v for v in self.carried if v.is_numeric and size_of(v.data) > _HELD_WHOLE]

    def datasets(self, convert: Callable[[Any], Any], text: type) -> Iterator[tuple[str, Any]]:
        """Yield each group's small variables for xarray to write, the root first.

        `convert` makes an attribute's value fit the format, or returns None. `text` is the dtype
        from which xarray writes strings of varying length there.
        """
        xarray, large = require("xarray", "io"), self.large
        for path in sorted({"", *self.groups, *(variable.group for variable in self.carried)}):
            here = (v for v in self.carried if v.group == path and v not in large)
            members = {v.leaf: _for_xarray(v, converted(v.attrs, convert), text) for v in here}
            yield path, xarray.Dataset(members, attrs=converted(self.groups.get(path, {}), convert))


def _for_xarray(variable: Variable, about: dict[str, Any], text: type) -> Any:
    values = np.asarray(variable.data[...])
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    if values.dtype.kind in "UTO":
        values = values.astype(object).astype(text)
        about.pop("_FillValue", None)
    encoding = {} if "_FillValue" in about else {"_FillValue": None}  # or xarray adds one
    return require("xarray", "io").Variable(variable.dims, values, about, encoding)


def converted(attrs: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    pairs = (
        (re.sub(r"^\W+|[/\x00-\x1f]", "", str(k)).strip(), convert(v)) for k, v in attrs.items()
    )
    return {name: value for name, value in pairs if name and value is not None}


def as_attribute(value: Any) -> Any:
    """Return text, a number or a vector of either; other values become JSON, or else None."""
    if isinstance(value, str | bytes):
        return as_text(value).replace("\0", "")
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        array = np.array(None)
    if array.ndim <= 1 and array.dtype.kind in "biuf" and array.size:
        stored = np.int8 if array.dtype.kind == "b" else array.dtype.newbyteorder("=")
        return array.astype(stored)[()]
    if array.ndim == 1 and array.size and all(isinstance(item, str | bytes) for item in array):
        return [as_text(item) for item in array]
    try:
        return None if value is None else json.dumps(value, default=lambda item: item.tolist())
    except (TypeError, AttributeError, ValueError):  # such as a reference within the input
        return None


def arrange(
    source: Source,
    dtype: str,
    settings: dict[str, Any],
    *,
    x_is_spectral: bool,
    bare_dim: str = "channel",
) -> Layout:
    """Lay out a result. If `x_is_spectral`, the name x is ours, and the input's own x moves.

    The spectral dimension is then called x, or `bare_dim` if it has no coordinate.
    """
    y, x = source.y, None if source.x is None else cf.without_dates(source.x)
    variables = [cf.without_dates(variable) for variable in source.variables]
    spectral, at_root = y.dims[source.axis], {v.name for v in variables if not v.group}
    taken = {
        *at_root,
        *y.dims,
        *(dim for v in variables for dim in v.dims),
        *source.result_names,
        "x",
    }
    moved = {name: unused(f"input_{name}", taken) for name in source.result_names}
    new_dims = dict(moved)
    if x_is_spectral:
        others = {dim for v in (y, *variables) for dim in v.dims} - {spectral}
        moved["x"] = new_dims["x"] = unused("spatial_x" if "x" in others else "input_x", taken)
        if {"x", "y"} <= others:  # or tools would take the pair (y, x) for the ground
            moved["y"] = new_dims["y"] = unused("spatial_y", taken)
        along = "x" if source.common_x is not None else "channel" if x else bare_dim
        new_dims[spectral] = along if along == "x" else unused(along, taken - {spectral})

    def renamed(v: Variable, name: str | None = None) -> Variable:
        about = {
            k: _with_names(v.text(k), moved) if k in _NAMING else a for k, a in v.attrs.items()
        }
        if name is None and v.dims == (v.name,) and v.name in ("x", "y") and v.name in moved:
            about = {"axis": v.name.upper()} | about
        dims = tuple(new_dims.get(dim, dim) for dim in v.dims)
        return replace(v, name=name or moved.get(v.name, v.name), dims=dims, attrs=about)

    carried = [renamed(variable) for variable in variables]
    if "y" in moved and (north := source.variable("y")):  # it clashes only as a dimension
        carried.append(renamed(north, "y"))
    if x is not None:
        x = replace(x, is_coordinate=True)
        name = (
            x.name
            if x.name != "x" and x_is_spectral
            else unused(x.name, {*at_root, *source.result_names})
        )
        if x_is_spectral:
            about = _named(x, x.leaf * (x.leaf != "x"))
            carried.append(renamed(replace(x, attrs=about), "x"))
        if not x_is_spectral or x.name not in {"x", *at_root, *source.result_names}:
            carried.append(renamed(x, name))
    smoothed = renamed(y, "smoothed")
    carried = _consistent(carried, smoothed)
    return Layout(_results(source, smoothed, carried, dtype, settings), carried, source.groups)


def _named(variable: Variable, otherwise: str = "") -> dict[str, Any]:
    """Return the attributes, with a `long_name` that leaves the unit to `units`."""
    text = variable.text("long_name") or otherwise
    name, unit = split_label(text)
    name = name if unit and unit == variable.text("units") else text
    return dict(variable.attrs) | ({"long_name": name} if name else {})


def _with_names(text: str, moved: Mapping[str, str]) -> str:
    return re.sub(r"[^\s:]+", lambda word: moved.get(word[0], word[0]), text)


def _consistent(variables: list[Variable], smoothed: Variable) -> list[Variable]:
    """Give each dimension one size in each group, and each variable a name of its own."""
    sizes = {("", dim): size for dim, size in zip(smoothed.dims, smoothed.shape, strict=True)}
    found: dict[str, Variable] = {}
    for v in sorted(variables, key=lambda v: not v.is_coordinate):
        dims: list[str] = []
        for dim, size in zip(v.dims, v.shape, strict=True):
            while dim in dims or sizes.setdefault((v.group, dim), size) != size:
                dim += "_"
            dims.append(dim)
        is_misleading = (v.group, v.leaf) in sizes and tuple(dims) != (v.leaf,)
        name = unused(v.name + "_" * is_misleading, found)
        found[name] = replace(v, name=name, dims=tuple(dims))
    return list(found.values())


def _results(
    source: Source,
    smoothed: Variable,
    carried: list[Variable],
    dtype: str,
    settings: dict[str, Any],
) -> list[Variable]:
    def result(name: str, dims: tuple[str, ...], kind: str, about: dict[str, Any]) -> Variable:
        labels = [v.name for v in carried if v.is_coordinate and set(v.dims) <= set(dims)]
        labels = [label for label in labels if label not in dims and " " not in label]
        about = {k: v for k, v in about.items() if k != "coordinates"}
        about |= {"coordinates": " ".join(labels)} if labels else {}
        about |= {k: v for k, v in smoothed.attrs.items() if k == "grid_mapping"}
        shape = tuple(smoothed.shape[smoothed.dims.index(dim)] for dim in dims)
        return Variable(name, dims, np.broadcast_to(np.zeros((), kind), shape), about)

    along = smoothed.dims[source.axis]
    about: dict[str, Any] = {}
    if source.y.leaf not in ("", "smoothed"):
        about["source_name"] = source.y.leaf
    about |= _named(smoothed) | {"ws_gpu": json.dumps(settings)}
    recorded = {"spectral_axis": source.axis, "spectral_dimension": along}
    series = tuple(dim for dim in smoothed.dims if dim != along)
    return [
        result("smoothed", smoothed.dims, dtype, about | recorded),
        result(source.measure, series, "f8", {"long_name": _MEASURES[source.measure]}),
        result("status", series, "u1", _STATUSES),
    ]


def room_needed(layout: Layout) -> int:
    """Return the bytes of an output, generously."""
    arrays = (variable.data for variable in (*layout.results, *layout.carried))
    return (1 << 20) + sum(
        math.prod(a.shape) * (64 if a.dtype.kind == "O" else a.dtype.itemsize) for a in arrays
    )
