"""The header's text, and its fields for a place on the ground."""

from __future__ import annotations

import string
import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote, unquote

from ...base.optional import require
from .. import geo
from ..text.decode import read_text

ON_DISK = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
SIZES = ("lines", "samples", "bands")
PROJECTION = ("map info", "coordinate system string", "projection info")
SPATIAL = (*PROJECTION, "geo points", "pixel size", "rpc info", "x start", "y start")
PER_BAND = ("fwhm", "bbl", "band names")
_ONE_PIXEL = dict.fromkeys((*SIZES, "data type"), 1) | {"interleave": "bsq"}
_UNQUOTED = string.printable.replace("%", "")
_ITEMS_PER_LINE = 8  # GDAL gives up on a header at its first line of 10,000 characters


def read_header(path: Path) -> dict[str, Any]:
    # spectral fails on a blank line in a list. It reads only a file, in the locale's encoding, so
    # all but ASCII goes through it in quoted form.
    text = "".join(f"{line.rstrip()}\n" for line in read_text(path).splitlines() if line.strip())
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parameters with non-lowercase")
        copy = Path(folder, "copy.hdr")
        copy.write_text(quote(text, _UNQUOTED), encoding="ascii")
        fields = require("spectral.io.envi", "io").read_envi_header(str(copy))
    return {_unquoted(name): _unquoted(value) for name, value in fields.items()}


def _unquoted(value: Any) -> Any:
    return list(map(_unquoted, value)) if isinstance(value, list) else unquote(value).strip()


def write_header(path: Path, fields: Mapping[str, Any]) -> None:
    def text(name: str, value: Any) -> str:
        if name == "description":
            return f"{{\n  {value}}}"
        if not isinstance(value, list):
            return str(value)
        items = [str(item) for item in value]
        if name in PROJECTION:
            return "{" + ("," if name == "coordinate system string" else ", ").join(items) + "}"
        starts = range(0, len(items), _ITEMS_PER_LINE)
        return "{\n " + ",\n ".join(", ".join(items[k : k + _ITEMS_PER_LINE]) for k in starts) + "}"

    lines = (f"{name} = {text(name, value)}\n" for name, value in fields.items())
    path.write_text("ENVI\n" + "".join(lines), encoding="utf-8")


def place_in(fields: Mapping[str, Any]) -> geo.Place:
    """Have GDAL interpret the projection, which it does only for a file."""
    with TemporaryDirectory() as folder:
        data = Path(folder, "pixel.img")
        data.write_bytes(b"\0\0")
        projection = {name: fields[name] for name in PROJECTION if name in fields}
        write_header(data.with_suffix(".hdr"), _ONE_PIXEL | projection)
        with geo.open_raster(data, driver="ENVI") as raster:
            return geo.Place(raster.crs, raster.transform)


def fields_for(place: geo.Place) -> dict[str, Any]:
    """Have GDAL spell a projection. The result is empty for a grid that ENVI cannot describe."""
    profile = {"driver": "ENVI", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with TemporaryDirectory() as folder:
        data = Path(folder, "pixel.img")
        with geo.open_raster(data, "w", crs=place.crs, transform=place.transform, **profile):
            pass
        fields = read_header(data.with_suffix(".hdr"))
    fields = {name: fields[name] for name in PROJECTION if name in fields}
    precision = 1e-6 * abs(place.transform.determinant) ** 0.5
    return fields if place_in(fields).transform.almost_equals(place.transform, precision) else {}
