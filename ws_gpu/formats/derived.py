"""Describe a result that is not shaped or measured as its input was, for any writer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.units import TIME_UNIT, derivative_attrs, derivative_name, ratio_attrs
from .model import Source, Variable, unused
from .names import split_label


def differentiated(source: Source, derivative: int, use_x: bool, is_per_day: bool) -> Source:
    x_units = ""
    if use_x and source.x is not None:
        is_per_day = is_per_day or source.x.data.dtype.kind in "mM"
        x_units = TIME_UNIT if is_per_day else source.x.text("units")
    about = {**source.y.attrs, "units": source.y.text("units")}
    about = {k: v for k, v in about.items() if k != "long_name" and (k != "units" or v)}
    name = derivative_name(split_label(source.y.text("long_name"))[0], derivative)
    about = derivative_attrs(about, x_units, derivative) | {"long_name": name}
    y = replace(source.y, attrs=about)
    return replace(source, y=y, derivative=derivative, x_units=x_units)


def divided(source: Source) -> Source:
    about = ratio_attrs(source.y.attrs, split_label(source.y.text("long_name"))[0])
    return replace(source, y=replace(source.y, attrs=about), is_ratio=True)


def regridded(source: Source, at: NDArray[Any], use_x: bool) -> Source:
    """Give the spectral axis new positions. What lay along the old ones cannot come along."""
    y, old = source.y, source.x if use_x else None
    along = y.dims[source.axis]
    taken = {*source.series_dims, *(v.name for v in source.variables if along not in v.dims)}
    if old is None:
        name = unused("channel", taken)
        x = Variable(name, (name,), at, {}, True)
    else:
        about = {k: v for k, v in old.attrs.items() if k not in ("bounds", "actual_range")}
        name = unused(old.leaf, taken) if source.has_own_x else along
        x = Variable(name if source.has_own_x else old.name, (name,), at, about, True)
    dims = tuple(name if dim == along else dim for dim in y.dims)
    shape = tuple(at.size if dim == name else size for dim, size in zip(dims, y.shape, strict=True))
    about = {k: v for k, v in y.attrs.items() if k != "ancillary_variables"}
    lost = tuple(v.name for v in source.variables if along in v.dims)
    return replace(
        source,
        y=replace(
            y, dims=dims, data=np.broadcast_to(np.zeros((), y.data.dtype), shape), attrs=about
        ),
        x=x,
        weights=None,
        variables=tuple(v for v in source.variables if along not in v.dims),
        unread=(*source.unread, *lost),
        is_regridded=True,
    )
