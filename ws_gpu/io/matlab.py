"""MATLAB files, read whole. Fields of structures are named as in `scan/data`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from . import hdf5
from .base import Options, Spectra, check_whole
from .container import Entry, assemble


def read(path: Path, options: Options) -> Spectra:
    if scipy.io.matlab.matfile_version(str(path))[0] == 2:  # saved with -v7.3
        nodes = hdf5.datasets(path).items()
        entries = {name: _stored(node) for name, node in nodes if _is_numeric(name, node)}
    else:
        check_whole(sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(str(path))))
        entries = dict(_fields("", scipy.io.loadmat(str(path), simplify_cells=True)))
    return assemble(entries, options)


def _is_numeric(name: str, node: Any) -> bool:
    return not name.startswith("#") and node.attrs.get("MATLAB_class") != b"char"


def _stored(node: Any) -> Entry:
    def load() -> Any:
        check_whole(node.nbytes)
        return node[...].T.squeeze()  # MATLAB's dimensions run the other way

    return Entry(tuple(size for size in node.shape[::-1] if size != 1), node.dtype, load)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _fields(f"{name}/{field}".lstrip("/"), inner)
    elif isinstance(value, np.ndarray):
        yield name, Entry(value.shape, value.dtype, lambda: value)
