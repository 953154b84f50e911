"""pandas: results keep the index and the columns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.array_types import AnyArray, Indices
from ..base.arrays import as_integer, filled, to_host
from ..base.optional import is_instance
from .arguments import Arguments
from .base import Wrapping, warn_if_labels_are_unused
from .carriers import peel
from .times import are_times


def unwrap(given: Arguments) -> tuple[Arguments, Wrapping]:
    y, x = given.y, given.x
    if given.out is not None:
        raise TypeError("out cannot be used with pandas; assign the result instead")
    if isinstance(given.axis, str) and given.axis in ("index", "columns"):
        given = replace(given, axis=int(given.axis == "columns"))
    if (axis := as_integer(given.axis)) is None or not -y.ndim <= axis < y.ndim:
        return replace(given, y=values_of("y", y)), Wrapping()  # the checks word the error
    along, across = y.axes[axis], y.axes[(axis + 1) % 2] if y.ndim == 2 else None
    if given.at is not None and x is None:
        x = as_positions("at", along)
    if x is None:
        warn_if_labels_are_unused(given.treatment.derivative, positions_in(along))
    if given.exclude is not None and x is None:
        given = replace(given, labels=as_positions("exclude", along))
    plain = replace(
        given,
        weights=by_label("weights", given.weights, y.axes, along, lenient=False),
        lam=by_label("lam", given.lam, y.axes, across, lenient=False),
        x=by_label("x", x, y.axes, along, lenient=True),
        y=values_of("y", y),
    )
    return plain, _Labels(y, axis % y.ndim, given.at)


def as_positions(name: str, labels: Any) -> Any:
    """Return an axis's labels, for an argument that goes by them as there is no x."""
    if (found := positions_in(labels)) is None:
        raise TypeError(
            f"{name} needs x, as the labels of y's axis are no numbers or times; pass x"
        )
    return found


def positions_in(labels: Any) -> Any:
    """Return labels as numbers or times, or None. A CSV file's headings are numbers in text."""
    if labels.dtype.kind in "iuf" or are_times(labels):
        return labels
    try:
        return labels.astype(float)
    except (TypeError, ValueError):
        return None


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
