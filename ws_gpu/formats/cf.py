"""The CF conventions for packed values, missing values and dates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from .disk import Decoded, OnDemand, unpacked
from .model import Variable

_PACKING = {
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    "Data_Ignore_Value",  # ENVI's word, in the HDF5 of airborne surveys
    *("valid_range", "valid_min", "valid_max", "actual_range"),
}


def decoded(variable: Variable, *, netcdf: bool = False) -> Variable:
    """Unpack a variable. For netCDF, also mask the default fill and what is out of range."""
    raw, about = variable.data, variable.attrs
    raw = raw.loaded if isinstance(raw, OnDemand) else raw
    if not variable.is_numeric:
        return replace(variable, data=raw)
    stored = raw.dtype
    if variable.text("_Unsigned").lower() == "true" and stored.kind == "i":
        raw = Decoded(np.asarray, f"u{stored.itemsize}", raw)

    def numbers(name: str, exactly: bool = False) -> list[Any]:
        values = np.ravel(about.get(name, ()))
        if values.dtype.kind not in "iuf":
            return []
        with np.errstate(all="ignore"):
            cast = values.astype(stored)
        # A limit that the stored type cannot hold describes something else.
        kept = cast == values if exactly or stored.kind != "f" else np.ones(values.shape, bool)
        return list(cast[kept].astype(raw.dtype).tolist()) if kept.all() else []

    missing = numbers("_FillValue") + numbers("missing_value") + numbers("Data_Ignore_Value")
    valid: list[Any] = [None, None]
    if netcdf:
        ends = [*numbers("valid_min", True), None][:1] + [*numbers("valid_max", True), None][:1]
        valid = both if len(both := numbers("valid_range", True)) == 2 else ends
        if "_FillValue" not in about and stored.itemsize > 1:
            missing.append(_default_fill(stored).astype(raw.dtype).item())
    scale, offset = (np.ravel(about.get(*a))[0] for a in (("scale_factor", 1), ("add_offset", 0)))
    values = unpacked(raw, missing, float(scale), float(offset), (valid[0], valid[1]))
    kept = {name: value for name, value in about.items() if name not in _PACKING}
    return replace(variable, data=values, attrs=kept)


def _default_fill(dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "f":
        return np.array(9.969209968386869e36, dtype)
    limits, inward = np.iinfo(dtype), 1 + (dtype.itemsize == 8)
    return np.array(limits.min + inward if limits.min else limits.max - inward + 1, dtype)


def without_dates(variable: Variable) -> Variable:
    """Store dates as seconds since 1970, with the attribute that turns them back."""
    if variable.data.dtype.kind != "M":
        return variable

    def seconds(dates: AnyArray) -> AnyArray:
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")

    about = {**variable.attrs, "units": "seconds since 1970-01-01"}
    return replace(variable, data=seconds(variable.data[...]), attrs=about)
