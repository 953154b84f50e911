"""Ranges of x, as users write them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import to_host
from .carriers import Peeled, in_unit, peel
from .times import are_times, as_numpy_times


def ends_of(exclude: Any, x: Peeled) -> Any:
    """Return the two ends of each range in turn, in x's unit. A lone pair is one range."""
    try:
        ranges = [] if isinstance(exclude, str) else list(exclude)
        ranges = [ranges] if len(ranges) == 2 and not np.shape(ranges[0]) else ranges
        is_paired = not isinstance(exclude, str) and all(len(each) == 2 for each in ranges)
    except (TypeError, ValueError) as error:
        raise _unpaired(exclude) from error
    if not is_paired:
        raise _unpaired(exclude)
    ends = [end for each in ranges for end in each]
    if ends and x.values is not None and are_times(x.values):
        ends = [np.datetime64(end) if isinstance(end, str) else end for end in ends]
    if any(isinstance(end, np.datetime64) or are_times(end) for end in ends):
        return as_numpy_times(ends, x.values)
    return np.array([to_host(in_unit("exclude", peel("exclude", end), x.unit)) for end in ends])


def _unpaired(exclude: Any) -> ValueError:
    return ValueError(f"exclude must list pairs of ends, such as [(1380, 1520)], not {exclude!r}")
