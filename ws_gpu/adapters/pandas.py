"""pandas: results keep the index and the columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..base.array_types import AnyArray, Indices
from ..base.arrays import as_integer, filled, to_host
from ..base.optional import is_instance
from .base import Arguments, Wrapping
from .carriers import peel
from .times import are_times


def unwrap(y: Any, arguments: Arguments) -> tuple[AnyArray, Arguments, Wrapping]:
    if arguments.get("out") is not None:
        raise TypeError("out cannot be used with pandas; assign the result instead")
    axis = arguments["axis"]
    if isinstance(axis, str) and axis in ("index", "columns"):
        axis = arguments["axis"] = int(axis == "columns")
    if (axis := as_integer(axis)) not in range(-y.ndim, y.ndim):
        return values_of("y", y), arguments, Wrapping()  # the checks word the error
    assert axis is not None
    along, across = y.axes[axis], y.axes[(axis + 1) % 2] if y.ndim == 2 else None
    if (at := arguments.get("at")) is not None and arguments.get("x") is None:
        if along.dtype.kind not in "iuf" and not are_times(along):
            raise TypeError("at needs x, as the labels of y's axis are no numbers or times; pass x")
        arguments["x"] = along
    for name, labels in {"weights": along, "lam": across, "x": along}.items():
        if name in arguments:
            arguments[name] = by_label(name, arguments[name], y.axes, labels, lenient=name == "x")
    return values_of("y", y), arguments, _Labels(y, axis % y.ndim, at)


def by_label(name: str, given: Any, axes: list[Any], labels: Any, lenient: bool) -> Any:
    """Put a labelled argument in the order of `axes`, or of `labels` if it has one dimension.

    `lenient` lets an index of 0, 1, 2, ... that does not match count as no labels at all.
    """
    if is_instance(given, "xarray", "DataArray") and given.ndim in (1, 2) and given.indexes:
        names, lenient = tuple(index.name for index in axes), True
        given = given.transpose(*names) if set(names) == set(given.dims) else given
        given = given.copy(data=to_host(filled(peel(name, given).values, 0))).to_pandas()
    if isinstance(given, pd.DataFrame) and len(axes) == 2:
        return values_of(name, _aligned(name, given, axes, lenient))
    if isinstance(given, pd.Series) and labels is not None:
        given = _aligned(name, given, [labels], lenient)
        return given.to_numpy() if name == "x" else values_of(name, given)
    return given


def _aligned(name: str, values: Any, axes: list[Any], lenient: bool) -> Any:
    for axis, (own, wanted) in enumerate(zip(values.axes, axes, strict=True)):
        if (order := positions_of(name, own, wanted, lenient)) is not None:
            values = values.take(order, axis=axis)
    return values


def positions_of(name: str, own: Any, wanted: Any, lenient: bool) -> Indices | None:
    """Return where each of y's labels is among an argument's, or None if they go by position."""
    if own.equals(wanted):
        return None
    if own.is_unique and own.nlevels == wanted.nlevels:
        order: Indices = own.get_indexer(wanted)
        if (order >= 0).all():
            return order
    if lenient and own.equals(pd.RangeIndex(len(wanted))):
        return None
    raise ValueError(f"the labels of {name} differ from y's; reindex it, or pass {name}.to_numpy()")


def values_of(name: str, table: Any) -> AnyArray:
    dtypes = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    single = True
    for label, dtype in dtypes:
        if dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, but {label!r} is {dtype}; drop it")
        single &= str(dtype).lower() == "float32"
    return table.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


class _Labels(Wrapping):
    def __init__(self, y: Any, axis: int, at: Any) -> None:
        self.y, self.axis, self.at = y, axis, at
        self.across = y.axes[1 - axis] if y.ndim == 2 else None

    def points(self, values: AnyArray) -> Any:
        axes = list(self.y.axes)
        if (at := self.at) is not None:
            at = at if isinstance(at, pd.Index | pd.Series) else to_host(peel("at", at).values)
            axes[self.axis] = pd.Index(at, name=axes[self.axis].name)
        if self.across is None:
            labelled = pd.Series(values, *axes, name=self.y.name, copy=False)
        else:
            labelled = pd.DataFrame(values, *axes, copy=False)
        labelled.attrs = self.y.attrs
        return labelled

    def series(self, values: AnyArray, name: str) -> Any:
        return values[()] if self.across is None else pd.Series(values, self.across, name=name)

    def curves(self, values: AnyArray, grid: str) -> Any:
        return values if values.ndim == 1 else pd.DataFrame(values, self.across)
