"""Zarr, versions 2 and 3; version 3 is written."""

from __future__ import annotations

import base64
import json
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.blocks import blocks
from ...base.optional import require
from ..disk import copy
from ..model import Sink, Source, Variable
from ..options import Options, UnreadableError
from .assembly import assemble
from .catalog import Catalog
from .labelled import catalog_of
from .layout import arrange, as_attribute, converted

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_FIRST_MEMBERS = ("smoothed", "lam", "status", "x")  # all that release 0.1.0 wrote
_CHUNK_POINTS = 1 << 18


def is_store(path: Path) -> bool:
    return bool(metadata_files(path))


def metadata_files(path: Path) -> list[Path]:
    return [path / marker for marker in _MARKERS if (path / marker).exists()]


def is_ours(path: Path) -> bool:
    """Tell whether a folder is a result of ours, to which nothing has been added."""
    try:
        root, smoothed = (
            json.loads((path / part / "zarr.json").read_bytes()).get("attributes", {})
            for part in ("", "smoothed")
        )
    except (OSError, ValueError):
        return False
    members = {"zarr.json", ".DS_Store", *root.get("ws_gpu_members", _FIRST_MEMBERS)}
    return "ws_gpu" in smoothed and {entry.name for entry in path.iterdir()} <= members


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    if not is_store(path):
        raise UnreadableError("this is not a Zarr store; pass a file, or a store's folder")
    zarr = require("zarr", "io")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # such as a README
        root = zarr.open(path.resolve(), mode="r")
        is_array = isinstance(root, zarr.Array)
        nodes = (
            {"data": root} if is_array else {"": root} | dict(sorted(root.members(max_depth=None)))
        )
        arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
        if any("pickle" in repr((a.filters, a.compressors)).lower() for a in arrays.values()):
            raise UnreadableError("an array is stored with pickle, which is never loaded")
        if not is_array and all(_dimensions(node) is not None for node in arrays.values()):
            return assemble(catalog_of(path, keep, engine="zarr", consolidated=False), options)
    # xarray opens only groups in which every dimension has a name.
    variables = {name: _variable(name, node) for name, node in arrays.items()}
    groups = {name: dict(node.attrs) for name, node in nodes.items() if name not in arrays}
    return assemble(Catalog(variables, groups), options)


def _dimensions(node: Any) -> tuple[str, ...] | None:
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    if node.metadata.zarr_format == 3 and not node.shape:
        return ()
    return tuple(names) if names is not None and all(names) else None


def _variable(name: str, node: Any) -> Variable:
    about = dict(node.attrs)
    # One array of a store that xarray wrote keeps its fill value in xarray's ways.
    if about.pop("_ARRAY_DIMENSIONS", None) is not None and node.fill_value is not None:
        about["_FillValue"] = node.fill_value
    if isinstance(about.get("_FillValue"), str):
        about["_FillValue"] = struct.unpack("<d", base64.b64decode(about["_FillValue"]))[0]
    return Variable(name, _dimensions(node) or ("",) * node.ndim, node, about)


def outputs(path: Path, measure: str) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    zarr = require("zarr", "io")
    layout = arrange(source, dtype, settings, x_is_spectral=True, bare_dim="x")
    for group, dataset in layout.datasets(_as_json, object):
        dataset.to_zarr(path, mode="a", group=group or None, zarr_format=3, consolidated=False)
    root = zarr.open_group(path.resolve(), mode="r+")

    def add(variable: Variable, **more: Any) -> Any:
        about, kind = converted(variable.attrs, _as_json), variable.data.dtype.newbyteorder("=")
        if "_FillValue" in about and kind.kind == "f":  # as xarray stores it
            about["_FillValue"] = base64.b64encode(struct.pack("<d", about["_FillValue"])).decode()
        more |= {"dimension_names": variable.dims, "attributes": about}
        return root.create_array(variable.name, shape=variable.shape, dtype=kind, **more)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        for variable, values in zip(layout.results[1:], (lam, status), strict=True):
            add(variable)[...] = values
        for variable in layout.large:
            copy(
                variable.data,
                add(variable, chunks=variable.data.chunks or "auto")
                if hasattr(variable.data, "chunks")
                else add(variable),
            )
        for leftover in path.rglob("*.partial"):  # of a cluster's worker that died
            leftover.unlink()
        root.attrs["ws_gpu_members"] = sorted(entry.name for entry in path.iterdir())

    # A chunk that was never written must not pass for a smooth of zeros.
    smoothed = add(layout.results[0], chunks=_chunk_shape(source), fill_value=np.nan)
    yield Sink(smoothed, finish, source.left_out(source.everything()))


def _as_json(value: Any) -> Any:
    plain = value if isinstance(value, dict | bool | list) else as_attribute(value)
    return json.loads(
        json.dumps(
            plain, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item)
        )
    )


def _chunk_shape(source: Source) -> tuple[int, ...]:
    """Return chunks of whole series, about a megabyte each, that follow the input's layout."""
    length = source.y.shape[source.axis]
    first = next(blocks(source.y.data, source.axis, max(1, _CHUNK_POINTS // length)))
    return tuple(
        min(length, 16 * _CHUNK_POINTS) if part.stop is None else part.stop for part in first
    )
