"""Check `exclude` against x, and work out which points it leaves."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import to_host
from .placing import from_start

_ON_AN_END = 1e-6  # of the mean step: 0.1 * 3 is no more than 0.3


def kept_points(exclude: Any, x: NDArray[Any] | None, length: int) -> NDArray[np.bool_] | None:
    """`exclude` is flat: the two ends of each range in turn. Return None if no point is in one."""
    ends, x = to_host(exclude), np.arange(length) if x is None else x
    if not ends.size:
        return None
    _check(ends, x)
    places, ranges = from_start(x, x), np.sort(from_start(ends, x).reshape(-1, 2), axis=1)
    slack = _ON_AN_END * float(np.ptp(places)) / max(length - 1, 1)
    if x.dtype.kind == "f":
        slack = max(slack, float(np.finfo(x.dtype.name).eps * np.abs(x).max()))
    kept = np.ones(length, bool)
    for low, high in ranges:
        kept &= (places < low - slack) | (places > high + slack)
    if kept.all():
        warnings.warn(
            f"exclude holds none of the points, which run from {x.min()} to {x.max()}; give its "
            "ranges in the units of x, and pass x if y has no labels",
            RuntimeWarning,
            stacklevel=1,  # so that a loop over series hears it once
        )
    return None if kept.all() else kept


def _check(ends: NDArray[Any], x: NDArray[Any]) -> None:
    kinds = {"number" if each.dtype.kind in "iuf" else each.dtype.kind for each in (ends, x)}
    if len(kinds) > 1:
        raise TypeError(
            f"exclude holds {ends.dtype}, but x holds {x.dtype}; give both the same kind"
        )
    if np.isnan(ends).any():
        raise ValueError("an end in exclude is missing; leave a range open with -inf or inf")
