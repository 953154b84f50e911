"""The model that every reader fills and every writer empties.

It is xarray's: arrays with named dimensions, and attributes that follow the CF conventions. It is
not made of xarray's classes, since text and NumPy files must open without that library.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.array_types import AnyArray
from .names import label, safe_name, split_label

# What a file may hold beside its variables, as the summary names it.
X, UNITS, ATTRIBUTES = "x", "units", "attributes"


class Caution(str):
    """A note about values that were left out. `read`, which shows no notes, warns of it."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Variable:
    name: str  # a path, if it lies in a group
    dims: tuple[str, ...]
    data: AnyArray  # in memory or on disk
    attrs: Mapping[str, Any] = field(default_factory=dict)
    is_coordinate: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def is_numeric(self) -> bool:
        return self.data.dtype.kind in "biuf"

    def text(self, attribute: str) -> str:
        return as_text(self.attrs.get(attribute, ""))


@dataclass(frozen=True, eq=False)
class Source:
    """An input: the values to smooth, and all that came with them."""

    y: Variable  # unpacked, with NaN where it is missing
    axis: int
    x: Variable | None = None  # along the axis, or of y's shape if each series has its own
    weights: AnyArray | None = None
    variables: tuple[Variable, ...] = ()  # the others, as stored; `cf.decoded` unpacks them
    groups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # attributes; "" is root
    native: Any = None  # what a writer of the same format needs
    native_only: tuple[str, ...] = ()  # names what only such a writer can give back
    unread: tuple[str, ...] = ()  # names what no writer gives back
    is_table: bool = False  # its x is used by default
    notes: tuple[str, ...] = ()  # how it was understood
    # Where the axis is only a default: y's other axes, each with the --axis that would choose it.
    open_axes: Mapping[int, int] = field(default_factory=dict)
    may_hold_x: bool = False  # among its series, although the axis is named
    format: str = ""
    files: tuple[Path, ...] = ()  # all that it depends on
    # For a writer, where `derived` has changed y. What is `native` then describes the input only.
    is_regridded: bool = False
    derivative: int = 0
    x_units: str = ""  # that the derivative is per
    is_ratio: bool = False
    measure: str = "lam"  # names the number that the result has for each series

    @property
    def result_names(self) -> tuple[str, str, str]:
        return "smoothed", self.measure, "status"

    @property
    def has_new_units(self) -> bool:
        return bool(self.derivative) or self.is_ratio

    @property
    def has_own_x(self) -> bool:
        return self.x is not None and len(self.x.dims) > 1

    @property
    def common_x(self) -> Any:
        """The x that all series share, or None."""
        return None if self.x is None or self.has_own_x else self.x.data

    @property
    def series_dims(self) -> tuple[str, ...]:
        return (*self.y.dims[: self.axis], *self.y.dims[self.axis + 1 :])

    @property
    def series_shape(self) -> tuple[int, ...]:
        return (*self.y.shape[: self.axis], *self.y.shape[self.axis + 1 :])

    @property
    def x_label(self) -> str:
        if self.x is None:
            return ""
        name = self.x.text("long_name") or self.x.leaf * (self.x.leaf != "x")
        return label(name, self.x.text("units"))

    @property
    def y_label(self) -> str:
        return label(self.y.text("long_name"), self.y.text("units"))

    def variable(self, name: str) -> Variable | None:
        return next((variable for variable in self.variables if variable.name == name), None)

    def left_out(self, kept: Collection[str] = (), *, native: bool = False) -> tuple[str, ...]:
        """Name what an output lacks, given the variables and the constants above that it keeps."""
        described = [variable for variable in (self.y, self.x) if variable is not None]
        has = {
            X: self.x is not None,
            UNITS: any(variable.text("units") for variable in described),
            ATTRIBUTES: any(self.groups.values())
            or any(set(v.attrs) - {"units", "long_name", "grid_mapping"} for v in described),
        }
        lost = [name for name, there in has.items() if there and name not in kept]
        lost += [variable.name for variable in self.variables if variable.name not in kept]
        return (*lost, *(() if native else self.native_only), *self.unread)

    def everything(self) -> set[str]:
        return {X, UNITS, ATTRIBUTES, *(variable.name for variable in self.variables)}


class Sink(NamedTuple):
    """An output in the making: fill `smoothed`, then pass the λ and status maps to `finish`."""

    smoothed: AnyArray
    finish: Callable[[AnyArray, AnyArray], None]
    left_out: tuple[str, ...]


def spectra(
    y: AnyArray,
    axis: int,
    x: AnyArray | None = None,
    *,
    x_label: str = "",
    x_units: str = "",
    y_label: str = "",
    y_units: str = "",
    dims: Sequence[str] = (),
    attrs: Mapping[str, Any] | None = None,
    **rest: Any,
) -> Source:
    """Build a source for a format that has labels rather than variables.

    `dims` names the dimensions other than the axis, if they have names. A label may hold the unit.
    """
    if isinstance(x, np.ndarray) and x.ndim > 1:
        rows = np.moveaxis(x, axis, -1).reshape(-1, y.shape[axis])
        x = rows[0] if (rows == rows[0]).all() else x
    names = list(dims) or [f"dim_{k}" for k in range(y.ndim) if k != axis]
    taken = {*names, *(variable.name for variable in rest.get("variables", ()))}
    x_name = unused(safe_name(split_label(x_label)[0]) or "x", taken)
    along = x_name if x is not None and x.ndim == 1 else unused("channel", {*taken, x_name})
    all_dims = (*names[:axis], along, *names[axis:])
    values = Variable("", all_dims, y, described(y_label, y_units) | dict(attrs or {}))
    if x is None:
        return Source(values, axis, **rest)
    x_dims = (along,) if x.ndim == 1 else all_dims
    return Source(
        values, axis, Variable(x_name, x_dims, x, described(x_label, x_units), True), **rest
    )


def other_axes(shape: Sequence[int], axis: int) -> dict[int, int]:
    """Return the `open_axes` of an array that is read as it is stored."""
    return {dim: dim for dim, size in enumerate(shape) if dim != axis and size > 1}


def described(text: str, units: str = "") -> dict[str, Any]:
    """Return the attributes for a label such as `Wavelength (nm)`."""
    found = {"long_name": text.strip(), "units": units.strip() or split_label(text)[1]}
    return {name: value for name, value in found.items() if value}


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def as_text(value: Any) -> str:
    """Return a text attribute, which HDF5 may give as bytes or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
