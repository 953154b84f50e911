"""List what xarray finds in a netCDF file or a Zarr store."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.optional import require
from ..model import Variable
from .catalog import Catalog


class _Sliced:
    """Slices a lazy xarray variable to NumPy."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape, self.ndim = variable, variable.shape, variable.ndim
        self.dtype = variable.dtype
        self.chunks = variable.encoding.get("chunks") or variable.encoding.get("chunksizes")
        self.chunks = self.chunks if self.chunks and len(self.chunks) == self.ndim else None
        self.shards = variable.encoding.get("shards")

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.asarray(self.variable[index].values)


def catalog_of(path: Path, keep: ExitStack, **options: Any) -> Catalog:
    """Leave the values as stored, so that those which are only carried come back unchanged."""
    undecoded = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "cache")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate dimension names")  # as in a covariance
        groups = require("xarray", "io").open_groups(
            str(path.resolve()), **dict.fromkeys(undecoded, False), chunks=None, **options
        )
    variables, attributes = {}, {}
    for group, dataset in groups.items():
        keep.callback(dataset.close)
        attributes[group.strip("/")] = dict(dataset.attrs)
        for leaf, found in dataset.variables.items():
            name = f"{group}/{leaf}".strip("/")
            variables[name] = Variable(name, found.dims, _Sliced(found), dict(found.attrs))
    return Catalog(variables, attributes)
