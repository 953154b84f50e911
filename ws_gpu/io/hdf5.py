"""HDF5, and so netCDF-4 and NeXus."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._arrays import Array
from .._optional import require
from . import container
from .base import Options, Sink, Spectra
from .container import Entry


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
        names = tuple(dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in node.dims)
        return Entry(node.shape, node.dtype, lambda: node, dict(node.attrs), names)

    return container.assemble({name: entry(node) for name, node in datasets(path).items()}, options)


def outputs(path: Path) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    # Python's file object reports a full disk; HDF5's own driver can crash while closing after one.
    with path.open("w+b") as raw, require("h5py", "io").File(raw, "w") as file:
        smoothed = file.create_dataset("smoothed", spectra.y.shape, dtype, chunks=container.chunk_shape(spectra))
        smoothed.attrs.update(container.attributes(spectra, settings))
        if spectra.x is not None:
            file["x"], about = container.described_x(spectra)
            file["x"].attrs.update(about)
            file["x"].make_scale("x")
            smoothed.dims[spectra.axis].attach_scale(file["x"])

        def finish(lam: Array, status: Array) -> None:
            file["lam"], file["status"] = lam, status

        yield Sink(smoothed, finish)
