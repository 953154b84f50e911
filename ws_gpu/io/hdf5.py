"""HDF5, and so netCDF-4 and NeXus."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.optional import require
from . import container
from .base import Options, Sink, Spectra, map_output
from .container import Entry

_METADATA = 1 << 20  # bytes, generously


def datasets(path: Path) -> dict[str, Any]:
    """Return the file's datasets, which keep it open for as long as they live."""
    h5py, found = require("h5py", "io"), {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape:
            found[name] = node

    h5py.File(path, "r").visititems(visit)
    return found


def read(path: Path, options: Options) -> Spectra:
    def entry(node: Any) -> Entry:
        names = tuple(
            dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in node.dims
        )
        return Entry(node.shape, node.dtype, lambda: node, dict(node.attrs), names)

    return container.assemble({name: entry(node) for name, node in datasets(path).items()}, options)


def outputs(path: Path) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    """Lay the file out, close it, and map its datasets: HDF5 can crash when a write fails."""
    h5py, shape, axis = require("h5py", "io"), spectra.y.shape, spectra.axis
    series = (*shape[:axis], *shape[axis + 1 :])
    layout = {"smoothed": (dtype, shape), "lam": ("f8", series), "status": ("u1", series)}
    room = sum(np.dtype(kind).itemsize * math.prod(size) for kind, size in layout.values())
    map_output(path, "u1", (room + 8 * shape[axis] + _METADATA,))  # fails cleanly on a full disk
    with h5py.File(path, "w") as file:
        for name, (kind, size) in layout.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            # h5py ignores these settings for a scalar, which gets its place by being written.
            file.create_dataset(name, size, kind, data=None if size else 0, dcpl=early)
        file["smoothed"].attrs.update(container.attributes(spectra, settings))
        if spectra.x is not None:
            file["x"], about = container.described_x(spectra)
            file["x"].attrs.update(about)
            file["x"].make_scale("x")
            file["smoothed"].dims[axis].attach_scale(file["x"])
        offsets = {name: file[name].id.get_offset() for name in layout}
    mapped = {name: map_output(path, *layout[name], offset) for name, offset in offsets.items()}

    def finish(lam: AnyArray, status: AnyArray) -> None:
        mapped["lam"][...], mapped["status"][...] = lam, status

    yield Sink(mapped["smoothed"], finish)
