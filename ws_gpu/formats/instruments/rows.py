"""The model of an instrument's file that holds one spectrum or a list of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Source, Variable, spectra
from ..options import Options, UnreadableError
from ..ragged import Ragged


def from_rows(
    ys: Sequence[NDArray[Any]] | NDArray[Any],
    xs: Sequence[NDArray[Any]],
    options: Options,
    labels: Mapping[str, Any] | None = None,
    **rest: Any,
) -> Source:
    """`xs` has one x for all, or one for each. `labels` have a value for each spectrum."""
    y: Any
    x: Any
    if all(np.array_equal(x, xs[0]) for x in xs):
        y, x = np.array(ys[0] if len(ys) == 1 else ys), np.array(xs[0], float)
        if y.shape[-1] != x.size:
            raise UnreadableError(f"truncated: it has {y.shape[-1]} of its {x.size} points")
    else:
        y, x = Ragged.of(list(ys)), Ragged.of(xs)
    options.only_last_axis(y.ndim)
    variables = tuple(
        Variable(name, ("spectrum",), np.asarray(values), {}, True)
        for name, values in (labels or {}).items()
        if y.ndim > 1
    )
    dims = ("spectrum",) * (y.ndim - 1)
    return spectra(y, y.ndim - 1, x, dims=dims, variables=variables, is_table=True, **rest)
