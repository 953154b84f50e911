"""Velox stores an EDS map as a stream of counts. As a cube it may be a thousand times as large."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray
from ...base.optional import require
from ..disk import size_of

_SMALL = 64 << 20  # bytes of a cube that is made at once


class _Unpacking:
    """Slices RosettaSciIO's lazy array to NumPy."""

    def __init__(self, lazy: Any) -> None:
        self.lazy, self.chunks = lazy, lazy.chunksize
        self.shape, self.ndim, self.dtype = lazy.shape, lazy.ndim, lazy.dtype

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.asarray(self.lazy[index].compute(scheduler="synchronous"))


def has_map(path: Path) -> bool:
    h5py = require("h5py", "io")
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return "Data/SpectrumStream" in file or "Data/SpectrumImage" in file


def values_of(data: Any) -> AnyArray:
    if hasattr(data, "chunksize") and size_of(data) > _SMALL:
        return _Unpacking(data)
    return np.asarray(data)
