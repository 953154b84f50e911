"""Files of several named arrays: finding the spectra and their x, and the layout that we write."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.array_types import AnyArray
from ..base.blocks import blocks
from .base import (
    Options,
    Origin,
    Spectra,
    UnreadableError,
    is_spectral_name,
    label,
    storable_x,
    unpacked,
)  # fmt: skip

_AUXILIARY = {
    "weights",
    "weight",
    "ivar",
    "var",
    "variance",
    "error",
    "mask",
    "lam",
    "status",
    "axis",
}
_PLAIN_X = {"x", "t", "time"}
_PACKING = {
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
}
_STRUCTURE = {
    "DIMENSION_LIST",
    "DIMENSION_LABELS",
    "_ARRAY_DIMENSIONS",
    "_Netcdf4Coordinates",
    "_Netcdf4Dimid",
}
_CHUNK_POINTS = 1 << 18


class Entry(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], AnyArray]
    attributes: Mapping[str, Any] = {}
    dimensions: tuple[str, ...] = ()


def assemble(entries: dict[str, Entry], options: Options, axis: int | None = None) -> Spectra:
    """Pick the spectra. `axis` is the one that the file itself records, if any."""
    options.only("key", "x_column", "weights_column")
    entries = {name: e for name, e in entries.items() if e.dtype.kind in "biufcM" and e.shape}
    name = _main(entries, options) if options.key is None else _named(entries, options.key, "--key")
    main, ndim = entries[name], len(entries[name].shape)
    axis = main.attributes.get("spectral_axis", axis if _leaf(name) == "smoothed" else None)
    if options.axis is not None or axis is not None:
        axis = options.axis_or(int(axis or 0), ndim)
    x_name, axis = _abscissa(entries, name, options, axis)
    notes = [f"dataset {name}" + (f", x from {x_name}" if x_name else "")]
    x, x_label, weights = None, "", None
    if x_name:
        x, about = np.asarray(_values(entries[x_name])[...]), entries[x_name].attributes
        x_label = _text(about.get("long_name")) or label(_leaf(x_name), _text(about.get("units")))
    if options.weights_column is not None:
        weights = _values(entries[_named(entries, options.weights_column, "--weights-column")])
    kept = {k: v for k, v in main.attributes.items() if k not in _PACKING | _STRUCTURE}
    y_label = _text(kept.get("units") or kept.get("long_name"))
    header = kept, dict(entries[x_name].attributes) if x_name else {}
    return Spectra(
        _values(main), x, weights, axis, x_label, y_label, Origin(notes=tuple(notes), header=header)
    )


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")


def _values(entry: Entry) -> AnyArray:
    about = entry.attributes
    markers = [
        about[k] for k in ("_FillValue", "missing_value") if not isinstance(about.get(k, ""), str)
    ]
    missing = np.hstack(markers) if markers else None
    scale, offset = (
        np.ravel(about.get(*pair))[0] for pair in (("scale_factor", 1), ("add_offset", 0))
    )
    return unpacked(entry.load(), missing, scale, offset)


def _listing(entries: Mapping[str, Entry]) -> str:
    return ", ".join(f"{name} {entry.shape}" for name, entry in list(entries.items())[:12])


def _named(entries: dict[str, Entry], key: object, option: str) -> str:
    if (name := str(key).strip("/")) not in entries:
        raise UnreadableError(f"{option} is {key!r}, but the file's arrays are {_listing(entries)}")
    return name


def _main(entries: dict[str, Entry], options: Options) -> str:
    taken = {str(options.x_column), str(options.weights_column)}
    found = {
        name: e
        for name, e in entries.items()
        if _leaf(name) not in _AUXILIARY and name not in taken
    }
    found = found or entries
    if not found:
        raise UnreadableError("the file holds no array of numbers")
    most = max(len(entry.shape) for entry in found.values())
    found = {name: entry for name, entry in found.items() if len(entry.shape) == most}
    if most == 1:
        found = {
            n: e for n, e in found.items() if not is_spectral_name(n) and _leaf(n) not in _PLAIN_X
        } or found
    if len(found) > 1:
        raise UnreadableError(
            f"there are several datasets: {_listing(found)}; choose one with --key"
        )
    return next(iter(found))


def _abscissa(
    entries: dict[str, Entry], main: str, options: Options, axis: int | None
) -> tuple[str | None, int]:
    shape, dimensions = entries[main].shape, entries[main].dimensions
    spectral = [dim for dim, name in enumerate(dimensions) if is_spectral_name(name)]
    axis = spectral[0] if axis is None and spectral else axis
    allowed = list(reversed(range(len(shape)))) if axis is None else [axis]
    vectors = {
        name: e.shape[0] for name, e in entries.items() if len(e.shape) == 1 and name != main
    }
    if options.x_column is not None:
        names = [_named(entries, options.x_column, "--x-column")]
    else:
        names = [name for name in vectors if is_spectral_name(_leaf(name))]
        names.sort(key=lambda name: name.rpartition("/")[0] != main.rpartition("/")[0])
    for name in names:
        for dim in allowed:
            if vectors.get(name) == shape[dim]:
                return name, dim
    if options.x_column is not None:
        raise UnreadableError(f"--x-column {names[0]} does not match the axis of {main} {shape}")
    axis = allowed[0]
    wanted = {dimensions[axis].lower()} if dimensions and dimensions[axis] else _PLAIN_X
    plain = (
        name for name, size in vectors.items() if size == shape[axis] and _leaf(name) in wanted
    )
    return next(plain, None), axis


def chunk_shape(spectra: Spectra) -> tuple[int, ...]:
    """Return chunks of whole series, about a megabyte each, that follow the input's layout."""
    length = spectra.y.shape[spectra.axis]
    first = next(blocks(spectra.y, spectra.axis, max(1, _CHUNK_POINTS // length)))
    return tuple(
        min(length, 16 * _CHUNK_POINTS) if part.stop is None else part.stop for part in first
    )


def attributes(spectra: Spectra, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the smooth's attributes: the input's that still apply, the axis and the settings."""
    kept = spectra._origin.header[0] if spectra._origin.format in ("hdf5", "zarr") else {}
    found = {"long_name": spectra.y_label} if spectra.y_label else {}
    found |= {name: plain for name, value in kept.items() if (plain := _plain(value)) is not None}
    return found | {"spectral_axis": spectra.axis, "ws_gpu": json.dumps(settings)}


def described_x(spectra: Spectra) -> tuple[AnyArray, dict[str, Any]]:
    assert spectra.x is not None
    x, about = storable_x(spectra.x)
    kept = spectra._origin.header[1] if spectra._origin.format in ("hdf5", "zarr") else {}
    units = {"units": _text(kept["units"])} if "units" in kept else {}
    return x, {"long_name": spectra.x_label} | units | about


def _plain(value: Any) -> Any:
    """Return an attribute as JSON can hold it, or None for references and the like."""
    try:
        value = np.asarray(value)
    except ValueError:  # a ragged list
        return None
    if value.dtype.kind == "S":
        value = np.char.decode(value, "utf-8", "replace")
    return value.tolist() if value.dtype.kind in "biufU" and math.prod(value.shape) < 4096 else None
