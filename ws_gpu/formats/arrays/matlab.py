"""MATLAB files, read whole. Fields of structures are named as in `scan/data`."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..disk import OnDemand, check_whole, size_of
from ..model import Source, Variable, described
from ..names import safe_name, split_label
from ..options import Options
from .assembly import assemble
from .catalog import Catalog
from .hdf5 import Tree

_HEADER, _COMPRESSED = 128, 15  # the bytes before the first variable; the tag of a packed one


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    version = scipy.io.matlab.matfile_version(str(path))[0]
    if version == 2:  # saved with -v7.3
        found = {k: _stored(node) for k, node in Tree(path, keep).datasets.items() if k[0] != "#"}
    else:
        check_whole(_unpacked_size(path) if version else path.stat().st_size)
        found = dict(_fields("", scipy.io.loadmat(str(path), simplify_cells=True)))
    arrays = {k: v for k, v in found.items() if getattr(v, "dtype", np.dtype("O")).kind in "biufcU"}
    catalog = Catalog(
        {k: Variable(k, ("",) * v.ndim, v) for k, v in arrays.items() if 0 not in v.shape}
    )
    for name, scales in found.items():
        if name.endswith("/axisscale"):
            _follow_dataset_object(catalog, name.rpartition("/")[0], scales)
    return assemble(catalog, options, unread=tuple(k for k in found if k not in arrays))


def _unpacked_size(path: Path) -> int:
    """Add up the variables' sizes. A packed one begins with its own."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER).endswith(b"IM") else ">II")
        while len(start := file.read(tag.size)) == tag.size:
            (kind, size), place = tag.unpack(start), file.tell()
            inner = (
                zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                if kind == _COMPRESSED
                else start
            )
            total += tag.unpack(inner)[1]
            file.seek(place + size)
    return total


def _stored(node: Any) -> Any:
    def load() -> Any:
        check_whole(node.nbytes)
        return node[...].T.squeeze()  # MATLAB's dimensions run the other way

    if node.attrs.get("MATLAB_empty"):  # such a dataset holds the empty array's shape
        return np.empty(0)
    if node.attrs.get("MATLAB_class") == b"char":
        return None
    return OnDemand(tuple(size for size in node.shape[::-1] if size != 1), node.dtype, load)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):  # an array of structures
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for field, inner in value.items():
            if not str(field).startswith("__"):
                yield from _fields(f"{name}/{field}".lstrip("/"), inner)
    elif scipy.sparse.issparse(value):
        check_whole(size_of(value))
        yield name, value.toarray()
    else:
        yield name, np.asarray(value) if isinstance(value, int | float | str) else value


def _follow_dataset_object(catalog: Catalog, group: str, scales: Any) -> None:
    """Take the axes of Eigenvector's DataSet: for each dimension, a scale and its name."""
    data = catalog.variables.get(f"{group}/data")
    if data is None or not isinstance(scales, np.ndarray) or scales.ndim < 2:
        return
    pairs = scales.reshape(len(scales), 2, -1)[:, :, 0]  # the first of several sets
    dims = list(data.dims)
    for dim, (values, text) in zip(reversed(range(len(dims))), pairs[::-1], strict=False):
        if np.shape(values) == (data.shape[dim],):
            text = text if isinstance(text, str) else ""
            dims[dim] = safe_name(split_label(text)[0]) or f"axisscale_{dim}"
            name = f"{group}/{dims[dim]}"
            catalog.variables[name] = Variable(name, (dims[dim],), values, described(text))
    catalog.variables[data.name] = replace(data, dims=tuple(dims))
    for name in ("date", "moddate"):  # vectors of six numbers, which are no spectra
        catalog.variables.pop(f"{group}/{name}", None)
