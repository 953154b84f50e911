"""Read a TIFF. Where its pixels lie in one piece, they are mapped."""

from __future__ import annotations

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray
from ...base.waiting import Lock
from .. import geo
from ..disk import check_whole, map_input, unpacked
from ..model import Source, Variable, spectra
from ..names import band_axis_name, numbered
from ..options import Options, UnreadableError, choose, others
from .whole import open_whole

# GDAL's namespaces for how the file is stored, and for whole documents.
_NOT_TAGS = re.compile(r"(IMAGE_STRUCTURE|(DERIVED_)?SUBDATASETS|RPC|COLOR_PROFILE)$|xml:|json:")
X_NAME = "ws_gpu_x"  # GDAL knows only wavelengths, so this tag says what they stand for


class Bands(NamedTuple):
    """What writing TIFF needs of a raster, beside the model."""

    tags: list[dict[str, dict[str, str]]]  # by band and namespace; the first is the whole file's
    gcps: Any
    rpcs: Any


class Stack(NamedTuple):
    axes: str
    resolution: dict[str, Any]


class _Windows:
    """Slices a compressed or masked raster through GDAL, with its bands along `axis`."""

    ndim = 3

    def __init__(self, raster: Any, axis: int, masked: bool) -> None:
        self.raster, self.axis, self.masked, self.lock = raster, axis, masked, Lock()
        stored = np.dtype(raster.dtypes[0])
        self.dtype = np.dtype(float) if masked and stored.kind != "f" else stored
        self.shape = self._ordered(raster.count, *raster.shape)
        self.chunks = self._ordered(raster.count, *raster.block_shapes[0])

    def _ordered(self, bands: int, rows: int, columns: int) -> tuple[int, ...]:
        return (rows, columns, bands) if self.axis else (bands, rows, columns)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        index = (slice(None),) * 3 if index is Ellipsis else index
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, index, strict=True)]
        bands, rows, columns = (np.ravel(wanted[k]) for k in ((2, 0, 1) if self.axis else range(3)))
        window = tuple((int(part[0]), int(part[-1]) + 1) for part in (rows, columns))
        with self.lock:
            block = self.raster.read((bands + 1).tolist(), window=window, masked=self.masked)
        block = block.astype(self.dtype).filled(np.nan) if self.masked else block
        shape = [part.size for part in wanted if part.ndim]
        return np.asarray(np.moveaxis(block, 0, self.axis).reshape(shape))


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    file = open_whole(path, keep)
    titles = [f"{series.name or 'image'} {series.shape}" for series in file.series]
    deep = [k for k, series in enumerate(file.series) if series.ndim > 2]
    chosen = choose(titles, options.key, deep or None)
    series = file.series[chosen]
    stored = np.dtype(series.dtype).newbyteorder(file.byteorder)
    y = None
    if series.dataoffset is not None and series.keyframe.is_memmappable:
        y = map_input(path, stored, series.shape, series.dataoffset)
    unread = others(titles, chosen)
    if chosen == 0 and series.axes in ("YXS", "SYX") and not file.is_imagej:
        return _raster(path, y, series.axes.index("S"), options, keep, unread)
    if y is None:
        check_whole(series.nbytes)
        y = series.asarray()
    # Channels, wavelengths or lifetimes come first, and then any depth or time.
    depths = [k for k, axis in enumerate(series.axes) if axis not in "YX"]
    depths = [k for k in depths if series.axes[k] in "CEHS"] or depths
    if len(depths) != 1 and options.axis is None:
        raise UnreadableError(
            f"its image of shape {y.shape} has no one axis of bands or pages; pass --axis"
        )
    page = series.keyframe
    resolution = {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    unread += ("ImageJ metadata",) * file.is_imagej + ("OME metadata",) * file.is_ome
    axis = options.axis_or(depths[0] if depths else 0, y.ndim)
    return spectra(y, axis, native=Stack(series.axes, resolution), unread=unread)


def _raster(
    path: Path, y: AnyArray, bands: int, options: Options, keep: ExitStack, unread: tuple[str, ...]
) -> Source:
    raster = keep.enter_context(geo.open_raster(path))
    flags = {flag.name for flag in raster.mask_flag_enums[0]}
    has_mask = "per_dataset" in flags and "alpha" not in flags
    y = _Windows(raster, bands, has_mask) if y is None or has_mask else y
    scale, offset = (
        np.reshape(terms, (-1,) if bands else (-1, 1, 1)) if len(set(terms)) > 1 else terms[0]
        for terms in (raster.scales, raster.offsets)
    )
    axis = options.axis_or(bands, 3)
    tags = [_tags(raster, band) for band in range(raster.count + 1)]
    x, units = _wavelengths(tags, raster.descriptions) if axis == bands else (None, "")
    variables = geo.as_variables(raster.crs, raster.transform, *raster.shape)
    about = {"grid_mapping": geo.GRID_MAPPING} if variables else {}
    dims = list(geo.DIMS if variables else ("dim_0", "dim_1"))
    dims.insert(bands, "band")
    x_name = raster.tags().get(X_NAME) if x is not None else None
    source = spectra(
        unpacked(y, raster.nodata, scale, offset),
        axis,
        x,
        x_label=x_name or band_axis_name(x),
        x_units=units,
        y_units=raster.units[0] or "",
        dims=dims[:axis] + dims[axis + 1 :],
        attrs=about,
        variables=variables,
        groups={"": {k: v for k, v in tags[0][""].items() if k != "AREA_OR_POINT"}},
        native=Bands(tags, raster.gcps, raster.rpcs) if axis == bands else None,
        native_only=("control points",) * bool(raster.gcps[0] or raster.rpcs)
        + tuple(f"{space} tags" for space in sorted(set().union(*tags)) if space),
        unread=unread + tuple(space for space in raster.tag_namespaces() if ":" in space),
        files=tuple(map(Path, raster.files)),
    )
    if any(raster.descriptions):
        names = np.array([text or "" for text in raster.descriptions])
        variables += (Variable("band_names", (source.y.dims[bands],), names, {}, True),)
    return replace(source, variables=variables)


def _tags(raster: Any, band: int) -> dict[str, dict[str, str]]:
    """Return tags by namespace, without those that smoothing outdates. Band 0 is the whole file."""
    outdated = ("STATISTICS_", "ws_gpu")
    spaces = [space for space in raster.tag_namespaces(band) if not _NOT_TAGS.match(space)]
    plain = {
        name: text for name, text in raster.tags(band).items() if not name.startswith(outdated)
    }
    return {"": plain} | {space: raster.tags(band, space) for space in spaces}


def _wavelengths(tags: list[dict[str, dict[str, str]]], names: tuple[str, ...]) -> tuple[Any, str]:
    """Look where GDAL, ENVI and their users put them."""
    whole, *bands = (
        {k.lower(): v for space in band.values() for k, v in space.items()} for band in tags
    )
    units = bands[0].get("wavelength_units", whole.get("wavelength_units", ""))
    units = units or bands[0].get("wavelength_unit", "")
    run = numbered(names)
    run = run if run and run.is_physical and run.x.size == len(bands) else None
    if run and run.x.dtype.kind == "M":  # such a stack's wavelength tags hold times, or one band's
        return run.x, ""
    for key, unit in (("wavelength", units), ("central_wavelength_um", "µm")):
        if all(re.match(r"\s*[-+]?\.?\d", band.get(key, "")) for band in bands):
            return np.array([float(band[key].split()[0]) for band in bands]), unit
    listed = whole.get("wavelength", "").strip("{}[] ").split(",")
    if len(listed) == len(bands):
        return np.array(listed, float), units
    return (run.x, run.units) if run else (None, "")
