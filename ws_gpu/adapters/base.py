"""How results return to the container that y came in."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.arrays import as_integer


class Wrapping:
    """Leaves arrays as they are. An adapter's `inner` wraps what its container holds."""

    inner: Wrapping

    def points(self, values: AnyArray) -> Any:
        """Wrap an array shaped like y."""
        return values

    def errors(self, values: AnyArray) -> Any:
        """Wrap an array shaped like y, which holds differences of its values."""
        return self.points(values)

    def numbers(self, values: AnyArray, name: str) -> Any:
        """Wrap an array shaped like y, which has neither its unit nor its meaning."""
        return self.points(values)

    def series(self, values: AnyArray, name: str) -> Any:
        """Wrap one value per series."""
        return values[()] if isinstance(values, np.ndarray) else values

    def curves(self, values: AnyArray, grid: str) -> Any:
        """Wrap a 1-D grid, or one curve per series with the grid last."""
        return values


def warn_if_labels_are_unused(derivative: object, labels: Any) -> None:
    """Without x a derivative is per point, which on a descending axis even has the other sign."""
    values = np.asarray(labels)
    if as_integer(derivative) and values.dtype.kind in "iuf" and np.any(np.diff(values) != 1):
        warnings.warn(
            "the derivative is per point, and not per unit of the axis's labels; pass them as x, "
            "or pass x=range(n) to keep it per point",
            RuntimeWarning,
            stacklevel=1,
        )
