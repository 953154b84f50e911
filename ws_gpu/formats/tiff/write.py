"""Write a TIFF: tifffile lays it out for mapping, and GDAL then describes it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from .. import cf, geo
from ..disk import map_output, sibling, size_of
from ..model import ATTRIBUTES, UNITS, Sink, Source, X, as_text
from .load import X_NAME, Bands, Stack

_MOST_BANDS = 65535
_PLAIN_LIMIT = 4_000_000_000  # bytes, past which offsets need BigTIFF


def outputs(path: Path, measure: str) -> list[Path]:
    return [sibling(path, measure), sibling(path, "status"), path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    shape, axis, place = source.y.shape, source.axis, geo.place_of(source)
    stack = source.native if isinstance(source.native, Stack) else None
    kept = {UNITS, ATTRIBUTES, "band_names", *(place.variables if place else ())}
    size = (*source.series_shape, 1, 1)[:2] if len(shape) <= 3 else ()
    if stack:
        about = {"metadata": {"axes": stack.axes, "ws_gpu": settings}, **stack.resolution}
        smoothed = _laid_out(path, shape, dtype, **about)
    elif not size or shape[axis] > _MOST_BANDS:
        raise ValueError(
            f"TIFF holds one image of up to {_MOST_BANDS} bands, and the data have shape {shape}; "
            "write .h5"
        )
    else:
        by_band = axis == 0 and len(shape) == 3
        stored = (shape[axis], *size) if by_band else (*size, shape[axis])
        planes = None if shape[axis] == 1 else "separate" if by_band else "contig"
        cube = _laid_out(path, stored, dtype, planarconfig=planes, metadata=None)
        smoothed = (
            cube if by_band else np.moveaxis(cube.reshape(*source.series_shape, -1), -1, axis)
        )

    def finish(lam: AnyArray, status: AnyArray) -> None:
        for name, values in {source.measure: lam, "status": status}.items():
            image = values if stack and values.ndim > 1 else values.reshape(size)
            about = stack.resolution if stack else {"metadata": None}
            _laid_out(sibling(path, name), image.shape, values.dtype, **about)[...] = image
        for file in () if stack else outputs(path, source.measure):
            with geo.open_raster(file, "r+") as raster:
                _describe(raster, source, place, is_map=file != path)
                raster.update_tags(ws_gpu=json.dumps(settings))

    kept |= set() if source.has_own_x else {X}
    yield Sink(smoothed, finish, source.left_out(kept, native=source.format == "TIFF"))


def _laid_out(path: Path, shape: tuple[int, ...], dtype: Any, **about: Any) -> AnyArray:
    """Write an image's tags, and return its data mapped for writing."""
    is_big = size_of(np.broadcast_to(np.zeros((), dtype), shape)) > _PLAIN_LIMIT
    offset, _ = require("tifffile", "io").imwrite(
        path,
        shape=shape,
        dtype=dtype,
        photometric="minisblack",
        bigtiff=is_big,
        returnoffset=True,
        **about,
    )
    return map_output(path, dtype, shape, offset)


def _describe(raster: Any, source: Source, place: geo.Place | None, is_map: bool) -> None:
    native = source.native if isinstance(source.native, Bands) else None
    if place:
        raster.transform = place.transform
    if place and place.crs:
        raster.crs = place.crs
    if native and native.gcps[0]:
        raster.gcps = native.gcps
    if native and native.rpcs:
        raster.rpcs = native.rpcs
    if raster.dtypes[0] != "uint8":
        raster.nodata = np.nan
    if is_map:
        return
    about = {**source.groups.get("", {}), **source.y.attrs}
    about = {k: as_text(v) for k, v in about.items() if k not in ("grid_mapping", "coordinates")}
    raster.update_tags(**{k: v for k, v in about.items() if k not in ("ns", "bidx")})
    for band, spaces in enumerate(native.tags if native and not source.is_regridded else ()):
        for space, tags in spaces.items():
            raster.update_tags(band, ns=space or None, **tags)
    raster.units = [source.y.text("units")] * raster.count
    if source.x is not None and not source.has_own_x:
        x = cf.without_dates(source.x)
        units = {"wavelength_units": x.text("units")} if x.text("units") else {}
        raster.update_tags(**{X_NAME: x.text("long_name") or x.name})
        for band, value in enumerate(x.data.tolist(), 1):
            raster.update_tags(band, wavelength=repr(value), **units)
        if not native or source.is_regridded:
            raster.descriptions = [f"{value:g} {x.text('units')}".strip() for value in x.data]
    if (names := source.variable("band_names")) and names.shape == (raster.count,):
        raster.descriptions = [str(name) for name in names.data[...]]
