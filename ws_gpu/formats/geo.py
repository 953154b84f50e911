"""Where a raster lies on the ground: between GDAL's description and the model's, which is CF's."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.optional import require
from . import cf
from .evidence import even_step
from .model import Source, Variable

GRID_MAPPING, DIMS = "spatial_ref", ("y", "x")
_EASTWARD = ("x", "lon", "longitude", "projection_x_coordinate", "easting", "spatial_x")
_NORTHWARD = ("y", "lat", "latitude", "projection_y_coordinate", "northing", "spatial_y")


class Place(NamedTuple):
    crs: Any  # rasterio's, or None
    transform: Any  # from (column, row) at a pixel's corner to the ground
    variables: tuple[str, ...] = ()  # those of the model that it stands for


def open_raster(path: Path, mode: str = "r", **profile: Any) -> Any:
    """Open a raster, which need not be on the ground."""
    rasterio = require("rasterio", "io")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path.resolve(), mode, **profile)


def as_variables(crs: Any, transform: Any, rows: int, columns: int) -> tuple[Variable, ...]:
    """Return the grid mapping, and the pixels' centres unless the grid is turned."""
    if transform.is_identity and not crs:
        return ()
    about = {"GeoTransform": " ".join(map(repr, transform.to_gdal()))}
    about |= dict.fromkeys(("crs_wkt", "spatial_ref"), crs.to_wkt()) if crs else {}
    found = [Variable(GRID_MAPPING, (), np.zeros((), np.int32), about, True)]
    if transform.b or transform.d:
        return tuple(found)
    for name, start, step, size, angle, degrees in (
        ("y", transform.f, transform.e, rows, "latitude", "degrees_north"),
        ("x", transform.c, transform.a, columns, "longitude", "degrees_east"),
    ):
        about = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
        if crs and crs.is_geographic:
            about |= {"standard_name": angle, "units": degrees}
        elif crs:
            about["units"] = crs.linear_units
        found.append(Variable(name, (name,), start + step * (np.arange(size) + 0.5), about, True))
    return tuple(found)


def direction(source_dim: str, coordinate: Variable | None) -> str:
    """Return "X" or "Y" for a dimension on the ground, and else ""."""
    names = {source_dim.lower()}
    if coordinate is not None:
        names |= {coordinate.text("standard_name").lower(), coordinate.text("axis").lower()}
    return "X" if names & set(_EASTWARD) else "Y" if names & set(_NORTHWARD) else ""


def place_of(source: Source) -> Place | None:
    """Return where the series lie, as the rows and columns of a raster."""
    dims = source.series_dims
    mapping = source.variable(source.y.text("grid_mapping").partition(":")[0])
    coordinates = [source.variable(dim) for dim in dims]
    ways = "".join(map(direction, dims, coordinates))
    if len(dims) != 2 or (mapping is None and ways not in ("YX", "XY")):
        return None
    affine, steps = require("rasterio", "io").Affine, [_steps(c) for c in coordinates]
    crs = None if mapping is None else _crs(mapping)
    used = (mapping.name,) if mapping is not None and crs else ()
    if steps[0] and steps[1]:  # these stay true when a cube is cut, unlike GeoTransform
        (top, down), (left, across) = steps[0], steps[1]
        if ways == "XY":
            return Place(crs, affine(0, down, top, across, 0, left), (*used, *dims))
        return Place(crs, affine(across, 0, left, 0, down, top), (*used, *dims))
    is_uneven = any(c and c.shape[0] > 1 and not s for c, s in zip(coordinates, steps, strict=True))
    if mapping is None or is_uneven or not mapping.text("GeoTransform"):
        return None
    return Place(crs, affine.from_gdal(*map(float, mapping.text("GeoTransform").split())), used)


def _steps(coordinate: Variable | None) -> tuple[float, float] | None:
    """Return the outer edge and the step of an evenly spaced coordinate."""
    if coordinate is None or not coordinate.is_numeric or coordinate.shape[0] < 2:
        return None
    centres = np.asarray(cf.decoded(coordinate).data[...], float)
    step = even_step(centres, 0.01)
    return (float(centres[0] - step / 2), step) if step else None


def _crs(mapping: Variable) -> Any:
    text = mapping.text("crs_wkt") or mapping.text("spatial_ref")
    if not text and "grid_mapping_name" in mapping.attrs:
        pyproj = require("pyproj", "io")
        try:
            text = pyproj.CRS.from_cf(dict(mapping.attrs)).to_wkt()
        except (pyproj.exceptions.CRSError, KeyError):  # the summary then names it as left out
            return None
    return require("rasterio.crs", "io").CRS.from_user_input(text) if text else None
