"""Zarr, versions 2 and 3; version 3 is written."""

from __future__ import annotations

import base64
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.array_types import AnyArray
from ..base.optional import require
from . import container
from .base import Options, Sink, Spectra, UnreadableError
from .container import Entry

MARKERS = ("zarr.json", ".zarray", ".zgroup")


def read(path: Path, options: Options) -> Spectra:
    if not any((path / marker).exists() for marker in MARKERS):
        raise UnreadableError("this is not a Zarr store; pass a file, or a store's folder")
    zarr = require("zarr", "io")
    root = zarr.open(path.resolve(), mode="r")
    nodes = (
        [("data", root)] if isinstance(root, zarr.Array) else sorted(root.members(max_depth=None))
    )
    arrays = {name: node for name, node in nodes if isinstance(node, zarr.Array)}
    return container.assemble({name: _entry(node) for name, node in arrays.items()}, options)


def _entry(node: Any) -> Entry:
    def load() -> AnyArray:
        if "pickle" in repr((node.filters, node.compressors, node.serializer)).lower():
            raise UnreadableError("the array is stored with pickle, which is never loaded")
        return node

    about = dict(node.attrs)
    names = getattr(node.metadata, "dimension_names", None) or about.get("_ARRAY_DIMENSIONS", ())
    if "_ARRAY_DIMENSIONS" in about and node.fill_value is not None:  # as xarray writes version 2
        about["_FillValue"] = node.fill_value
    if isinstance(about.get("_FillValue"), str):  # and version 3, for floats
        about["_FillValue"] = struct.unpack("<d", base64.b64decode(about["_FillValue"]))[0]
    return Entry(node.shape, node.dtype, load, about, tuple(name or "" for name in names))


def outputs(path: Path) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    group = require("zarr", "io").open_group(path.resolve(), mode="w-")
    names = ["x" if dim == spectra.axis else f"dim_{dim}" for dim in range(spectra.y.ndim)]
    smoothed = group.create_array(
        "smoothed", shape=spectra.y.shape, dtype=dtype, chunks=container.chunk_shape(spectra),
        dimension_names=names, attributes=container.attributes(spectra, settings),
    )  # fmt: skip

    def add(name: str, values: AnyArray, dimensions: list[str], **about: Any) -> None:
        about |= {"shape": values.shape, "dtype": values.dtype, "dimension_names": dimensions}
        group.create_array(name, **about)[...] = values

    def finish(lam: AnyArray, status: AnyArray) -> None:
        for name, values in {"lam": lam, "status": status}.items():
            add(name, values, [dim for dim in names if dim != "x"])
        if spectra.x is not None:
            x, about = container.described_x(spectra)
            add("x", x, ["x"], attributes=about)
        for leftover in path.rglob("*.partial"):  # of a cluster's worker that died
            leftover.unlink()

    yield Sink(smoothed, finish)
