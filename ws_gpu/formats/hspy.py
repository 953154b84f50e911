"""Write HyperSpy's format through RosettaSciIO. A file holds one signal, so maps get their own."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.optional import require
from ..base.version import __version__
from . import cf
from .disk import map_output, scratch_by_series, sibling, size_of
from .evidence import even_step, is_ordered
from .model import UNITS, Sink, Source, Variable, X
from .registry import ROSETTA

_METADATA = 1 << 20  # bytes, generously


def outputs(path: Path, measure: str) -> list[Path]:
    return [sibling(path, measure), sibling(path, "status"), path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    rows = scratch_by_series(path, dtype, source.y.shape, source.axis)
    native = source.native if source.format == ROSETTA.name else {}
    x = None if source.has_own_x else source.x
    places = [
        _axis(dim, size, source.variable(dim))
        for dim, size in zip(source.series_dims, source.series_shape, strict=True)
    ]
    spectral = _axis(source.y.dims[source.axis] if x is None else x.name, rows.shape[-1], x)
    kept = {axis["name"] for axis in places if axis.pop("is_calibrated")} | {UNITS}
    kept |= {X} if spectral.pop("is_calibrated") else set()
    metadata: dict[str, Any] = dict(native.get("metadata", {})) | {"ws_gpu": json.dumps(settings)}
    metadata["General"] = {"title": source.y.leaf or "smoothed"} | metadata.get("General", {})
    metadata["Signal"] = {"signal_type": ""} | metadata.get("Signal", {})
    metadata["Signal"] |= {"quantity": source.y_label} if source.y_label else {}

    def finish(lam: AnyArray, status: AnyArray) -> None:
        axes = [axis | {"navigate": True} for axis in places] + [spectral | {"navigate": False}]
        _write(path, rows, axes, metadata, native.get("original_metadata", {}))
        # A map is an image, whose own axes are the last two.
        axes = [axis | {"navigate": k < len(places) - 2} for k, axis in enumerate(places)]
        for name, values in {source.measure: lam, "status": status}.items():
            about = {"General": {"title": name}, "Signal": {"signal_type": ""}}
            single = [{"name": name, "size": 1, "navigate": False}]
            _write(sibling(path, name), np.atleast_1d(values), axes or single, about, {})

    left_out = source.left_out(kept, native=bool(native))
    yield Sink(np.moveaxis(rows, -1, source.axis), finish, left_out)


def _axis(dim: str, size: int, coordinate: Variable | None) -> dict[str, Any]:
    """Describe an axis. HyperSpy takes one that is uniform, or else in order."""
    axis = {"name": dim, "size": size, "scale": 1.0, "offset": 0.0, "is_calibrated": False}
    if coordinate is None or coordinate.data.dtype.kind not in "iufM":
        return axis
    coordinate = cf.without_dates(cf.decoded(coordinate))
    values = np.asarray(coordinate.data[...], float)
    about = {"name": dim, "units": coordinate.text("units") or None, "is_calibrated": True}
    about |= {"is_binned": bool(coordinate.attrs["binned"])} if "binned" in coordinate.attrs else {}
    if step := even_step(values, 1e-9) if size > 1 else 1.0:
        return axis | about | {"scale": step, "offset": values[0]}
    return about | {"axis": values} if is_ordered(values) else axis


def _write(
    path: Path, data: AnyArray, axes: list[dict[str, Any]], metadata: Any, original: Any
) -> None:
    # HDF5 can crash when a write fails, so a full disk must show first.
    map_output(path, "u1", (size_of(data) + _METADATA,))
    path.unlink()
    signal = {
        "data": np.asarray(data),
        "axes": axes,
        "metadata": metadata,
        "original_metadata": original,
        "attributes": {"_lazy": False},
        "package_info": {"name": "ws-gpu", "version": __version__},
        **{name: {} for name in ("tmp_parameters", "learning_results", "models")},
    }
    require("rsciio.hspy", "io").file_writer(str(path), signal, compression=None)
