"""What `read` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """The result of `read`.

    Attributes
    ----------
    y : ndarray
        The values, with NaN where they are missing.
    x : ndarray or None
        The position of each point along `axis`: numbers or dates. Where each series has its own,
        as echelle orders do, x has y's shape, and both are NaN past the end of a shorter series.
    weights : ndarray or None
        Inverse variances, a list of good bands or a column of weights, ready for `smooth`.
    axis : int
        The spectral axis of y.
    x_label, y_label : str
        The quantities' names and units, as far as the file gives them.
    """

    y: AnyArray
    x: NDArray[Any] | None
    weights: AnyArray | None
    axis: int
    x_label: str = ""
    y_label: str = ""

    def __repr__(self) -> str:
        def kind(array: Any) -> str:
            return f"{np.shape(array)} {getattr(array, 'dtype', '')}".rstrip()

        x = "none" if self.x is None else kind(self.x)
        if self.x is not None and np.ndim(self.x) == 1 and len(self.x):
            ends = np.asarray(self.x)[[0, -1]]
            texts = (f"{end:g}" if ends.dtype.kind == "f" else str(end) for end in ends)
            x += ", " + " to ".join(texts)
        lines = [
            "Spectra",
            f"y        {kind(self.y)}" + f", {self.y_label}" * bool(self.y_label),
            f"x        {x}" + f", {self.x_label}" * bool(self.x_label),
            f"weights  {'none' if self.weights is None else kind(self.weights)}",
            f"axis     {self.axis}",
        ]
        return "\n  ".join(lines)
