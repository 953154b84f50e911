"""What `read` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ..base.array_types import AnyArray


@dataclass(frozen=True, eq=False)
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
