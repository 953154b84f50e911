"""pandas: results keep the index and the columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .base import Arguments, Wrapping


def unwrap(y: Any, arguments: Arguments) -> tuple[Array, Arguments, Wrapping]:
    if arguments.get("out") is not None:
        raise TypeError("out cannot be used with pandas; assign the result instead")
    axis = arguments["axis"]
    if axis in ("index", "columns"):
        axis = arguments["axis"] = int(axis == "columns")
    if axis not in range(-y.ndim, y.ndim):
        return _values("y", y), arguments, Wrapping()  # the checks word the error
    along, across = y.axes[axis], y.axes[(axis + 1) % 2] if y.ndim == 2 else None
    for name, labels in {"weights": along, "lam": across, "x": along}.items():
        given = arguments.get(name)
        if isinstance(given, pd.DataFrame) and y.ndim == 2:
            arguments[name] = _values(name, _aligned(name, given, y.axes))
        elif isinstance(given, pd.Series) and labels is not None:
            positional = name == "x" and isinstance(given.index, pd.RangeIndex)
            given = given if positional else _aligned(name, given, [labels])
            arguments[name] = given.to_numpy() if name == "x" else _values(name, given)
    return _values("y", y), arguments, _Labels(y, across)


def _aligned(name: str, values: Any, axes: list[Any]) -> Any:
    for axis, (own, wanted) in enumerate(zip(values.axes, axes, strict=True)):
        if not own.equals(wanted):
            if not (own.is_unique and wanted.isin(own).all()):
                raise ValueError(f"the labels of {name} differ from y's; pass {name}.to_numpy()")
            values = values.reindex(wanted, axis=axis)
    return values


def _values(name: str, table: Any) -> Array:
    dtypes = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    single = True
    for label, dtype in dtypes:
        if dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, but {label!r} is {dtype}; drop it")
        single &= str(dtype).lower() == "float32"
    return table.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


class _Labels(Wrapping):
    def __init__(self, y: Any, across: Any) -> None:
        self.y, self.across = y, across

    def points(self, values: Array) -> Any:
        if self.across is None:
            labelled = pd.Series(values, self.y.index, name=self.y.name, copy=False)
        else:
            labelled = pd.DataFrame(values, self.y.index, self.y.columns, copy=False)
        labelled.attrs = self.y.attrs
        return labelled

    def series(self, values: Array, name: str) -> Any:
        return values[()] if self.across is None else pd.Series(values, self.across, name=name)

    def curves(self, values: Array, grid: str) -> Any:
        return values if values.ndim == 1 else pd.DataFrame(values, self.across)
