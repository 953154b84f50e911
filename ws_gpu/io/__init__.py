"""Files: one module for each format, with `read` and, if it can be written, `create`."""

from __future__ import annotations

import importlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import is_store
from .base import Column, Options, Spectra, UnreadableError

__all__ = ["Options", "Spectra", "open_spectra", "read", "writer_for"]

WRITTEN = {
    "npy": (".npy",),
    "npz": (".npz",),
    "envi": (".hdr",),
    "fits": (".fits", ".fit", ".fts"),
    "hdf5": (".h5", ".hdf5"),
    "zarr": (".zarr",),
    "text": (".csv", ".tsv", ".txt", ".dat"),
}
_READ_ONLY = {
    "matlab": (".mat",),
    "jcamp": (".jdx", ".dx", ".jcm", ".jcamp"),
    "hdf5": (".nc", ".he5", ".nxs", ".hdf"),
}
_COMPRESSED = (".gz", ".xz", ".bz2", ".fz")


def read(
    path: str | os.PathLike[str],
    *,
    key: str | int | None = None,
    x_column: Column | None = None,
    y_column: Column | Sequence[Column] | None = None,
    weights_column: Column | None = None,
    group_column: Column | None = None,
    axis: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Spectra:
    """Read a spectrum, a table or a cube. Arrays are memory-mapped where the format allows it.

    Parameters
    ----------
    path : str or path
        A text table, or a NumPy, ENVI, FITS, HDF5, Zarr, MATLAB, JCAMP-DX or vendor file.
    key : str or int, optional
        The dataset, extension or block, where the file has several.
    x_column, y_column, weights_column : str or int, optional
        Columns by name or by zero-based number; `y_column` may be a list. In a file of several
        arrays, `x_column` and `weights_column` name arrays.
    group_column : str or int, optional
        The column that tells apart the series that a table stacks.
    axis : int, optional
        The spectral axis. For a text table, 0 is down the columns and 1 is along the rows.
    decimal : {".", ","}, optional
        The decimal mark, where the text leaves it open.
    date_order : {"dmy", "mdy"}, optional
        Day or month first, where the dates leave it open.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the option that settles it.
    """
    options = Options(
        key, x_column, y_column, weights_column, group_column, axis, decimal, date_order
    )
    found = open_spectra(Path(path), options)
    arrays: tuple[Any, Any] = found.y, found.weights
    y, weights = (array[...] if is_store(array) else array for array in arrays)
    return replace(found, y=y, weights=weights)


def open_spectra(path: Path, options: Options) -> Spectra:
    """Like `read`, but leave on disk what can be streamed."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    try:
        if path.is_file() and not path.stat().st_size:
            raise UnreadableError("the file is empty")
        name = _format_of(path)
        spectra: Spectra = _module(name).read(path, options)
    except UnreadableError as error:
        raise ValueError(f"{path}: {error}") from None
    except (ImportError, PermissionError):
        raise
    except Exception as error:  # each library fails in its own way on a damaged file
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(
            f"{path}: the file is truncated, damaged or of another format ({cause})"
        ) from error
    if np.dtype(spectra.y.dtype).kind not in "biuf" or not spectra.y.ndim or 0 in spectra.y.shape:
        raise ValueError(
            f"{path} holds {spectra.y.dtype} of shape {spectra.y.shape}, not real spectra"
        )
    origin = replace(spectra._origin, format=name, files=(path, *spectra._origin.files))
    return replace(spectra, _origin=origin)


def writer_for(path: Path) -> Any:
    """Return the module that writes this kind of file."""
    suffix = path.suffix.lower()
    if suffix in (".gz", ".xz") and path.with_suffix("").suffix.lower() in WRITTEN["text"]:
        return _module("text")
    for name, suffixes in WRITTEN.items():
        if suffix in suffixes:
            return _module(name)
    known = ", ".join(suffix for suffixes in WRITTEN.values() for suffix in suffixes)
    raise ValueError(f"cannot write {path.name}; end the output's name in one of {known}")


def _format_of(path: Path) -> str:
    plain = path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path
    suffix = plain.suffix.lower()
    if path.is_dir():
        return "zarr"
    listed = [name for name, ends in (*WRITTEN.items(), *_READ_ONLY.items()) if suffix in ends]
    if listed and suffix != ".dat":
        return listed[0]
    if _module("envi").header_beside(path):
        return "envi"
    return "text" if listed or not _module("vendor").plugins_for(path) else "vendor"


def _module(name: str) -> Any:
    return importlib.import_module(f".{name}", __name__)
