"""Write an ENVI cube, with its λ and status maps as images of one band."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from .. import cf, geo
from ..disk import map_output, sibling
from ..model import UNITS, Sink, Source, X
from ..names import split_label
from .fields import PACKING, TITLES, UNSUPPORTED
from .header import ON_DISK, PER_BAND, SIZES, SPATIAL, fields_for, write_header


def outputs(path: Path, measure: str) -> list[Path]:
    headers = sibling(path, measure), sibling(path, "status"), path
    return [file for header in headers for file in (header.with_suffix(".img"), header)]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    shape, axis, others = source.y.shape, source.axis, source.series_shape
    if source.format == "ENVI":
        outdated = (*PACKING, *UNSUPPORTED, "data file", "ws-gpu")
        header = {name: value for name, value in source.native.items() if name not in outdated}
        header = _updated(header, source)
        smoothed, kept = _create(path, header, shape, dtype, settings), source.everything()
    else:
        if len(shape) > 3:
            raise ValueError(f"ENVI holds 3 dimensions, and the data have {len(shape)}; write .h5")
        header, kept = _translated(source)
        size = (*others, *(1,) * (2 - len(others)), shape[axis])
        cube = _create(path, header, size, dtype, settings)
        smoothed = np.moveaxis(cube.reshape(*others, shape[axis]), -1, axis)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        is_ground = source.format != "ENVI" or axis == 2
        spatial = {name: header[name] for name in SPATIAL if name in header and is_ground}
        lines = lam.shape[0] if lam.ndim else 1
        for name, values in {source.measure: lam, "status": status}.items():
            about = {**spatial, "interleave": "bsq", "band names": [name]}
            size = (lines, math.prod(lam.shape) // lines, 1)
            band = _create(sibling(path, name), about, size, values.dtype, settings)
            band.reshape(values.shape)[...] = values

    yield Sink(smoothed, finish, source.left_out(kept))


def _updated(header: dict[str, Any], source: Source) -> dict[str, Any]:
    """Return an ENVI input's header with the result's units and axis."""
    if source.has_new_units and (units := source.y.text("units")):
        header = header | {"data units": _plain(units)}
    if not source.is_regridded:
        return header
    is_library = "library" in header.get("file type", "").lower()
    if source.axis != (1 if is_library else 2):  # the bands stay as they are
        return {name: value for name, value in header.items() if name not in SPATIAL}
    count = int(header["samples" if is_library else "bands"])
    outdated = {*PER_BAND, "default bands", "wavelength units"} | {
        name
        for name, value in header.items()
        if isinstance(value, list) and len(value) == count
        if name not in (*SPATIAL, "spectra names")
    }
    new = {name: value for name, value in _translated(source)[0].items() if "wavelength" in name}
    return {name: value for name, value in header.items() if name not in outdated} | new


def _translated(source: Source) -> tuple[dict[str, Any], set[str]]:
    """Return the header for another format's data, and the names of what it holds."""
    is_by_band = source.axis == 0 and len(source.y.shape) == 3
    header: dict[str, Any] = {"interleave": "bsq" if is_by_band else "bip"}
    kept = {UNITS}
    if place := geo.place_of(source):
        header |= (fields := fields_for(place))
        kept |= set(place.variables if fields else ())
    if units := source.y.text("units"):
        header["data units"] = _plain(units)
    if source.x is not None and not source.has_own_x:
        x = cf.without_dates(source.x)
        header["wavelength units"] = _plain(x.text("units") or "Unknown")
        header["wavelength"] = x.data.tolist()
        kept.add(X)
        # ENVI calls every x a wavelength, but for the titles of its plots.
        name = split_label(source.x_label)[0]
        if name.lower() not in ("", "wavelength", x.text("units").lower()):
            titles = name, split_label(source.y_label)[0] or "Value"
            header[TITLES] = [_plain(title.replace(",", " ")) for title in titles]
    for name in PER_BAND:
        variable = source.variable(name.replace(" ", "_"))
        if variable is not None and variable.dims == (source.y.dims[source.axis],):
            values = cf.decoded(variable).data[...]
            values = values.astype(int) if name == "bbl" else values
            header[name] = [_plain(str(value)).replace(",", ";") for value in values.tolist()]
            kept.add(variable.name)
    return header, kept


def _plain(text: str) -> str:
    return re.sub(r"[{}=;\s]+", " ", text)


def _create(
    path: Path, header: dict[str, Any], shape: tuple[int, ...], dtype: Any, settings: dict[str, Any]
) -> AnyArray:
    envi, dtype = require("spectral.io.envi", "io"), np.dtype(dtype).newbyteorder("<")
    stored = dict(zip(SIZES, shape, strict=True))
    stored |= {"header offset": 0, "byte order": 0, "data type": envi.dtype_to_envi[dtype.char]}
    fields = stored | {"file type": "ENVI Standard"} | header | stored
    # A value that opens with a brace would be split at its commas. This one may be long, so it
    # comes last.
    fields["ws-gpu"] = json.dumps(settings)[1:-1].replace("{", r"\u007b").replace("}", r"\u007d")
    write_header(path, fields)
    layout = ON_DISK[header["interleave"].lower()]
    data = map_output(path.with_suffix(".img"), dtype, tuple(shape[dim] for dim in layout))
    return data.transpose(np.argsort(layout))
