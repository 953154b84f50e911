"""Series of different lengths, stored end to end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Indices


class Ragged:
    """Slices like an array (series, longest) padded with `fill`, but costs only its values."""

    chunks, ndim = None, 2

    def __init__(self, values: NDArray[Any], lengths: Indices, fill: Any = np.nan) -> None:
        self.values, self.lengths, self.dtype = values, lengths, values.dtype
        self.fill = np.array("NaT", values.dtype) if values.dtype.kind == "M" else fill
        self.starts = np.cumsum(lengths) - lengths
        self.shape = (len(lengths), int(lengths.max()))

    @classmethod
    def of(cls, rows: Sequence[NDArray[Any]]) -> Ragged:
        return cls(np.concatenate(rows, dtype=float), np.array([len(row) for row in rows]))

    def like(self, values: NDArray[Any], fill: Any = np.nan) -> Ragged:
        return Ragged(values, self.lengths, fill)

    def row(self, series: int) -> NDArray[Any]:
        """Return a view of one series, without padding."""
        return self.values[self.starts[series] :][: self.lengths[series]]

    def __getitem__(self, index: Any) -> NDArray[Any]:
        rows, points = (slice(None), slice(None)) if index is Ellipsis else index
        places = np.arange(self.shape[1])[points]
        inside = np.greater.outer(self.lengths[rows], places)
        padded = np.full(inside.shape, self.fill, self.dtype)
        padded[inside] = self.values[np.add.outer(self.starts[rows], places)[inside]]
        return padded
