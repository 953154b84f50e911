"""An x that turns round or starts again, where nothing tells the sweeps apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Indices
from ..evidence import is_ordered
from ..model import Caution

_SHORTEST = 10  # points in a sweep
_NONE = np.empty(0, np.intp)


def turns_of(x: NDArray[Any]) -> Indices:
    """Return where an x that runs to and fro at one pace turns round. A curve would slow down."""
    if x.dtype.kind != "f" or x.size < 2 * _SHORTEST or not (np.abs(x) < 1e300).all():
        return _NONE
    steps = np.diff(x)
    moving = np.flatnonzero(steps)
    if moving.size < 0.9 * steps.size:
        return _NONE
    turns = moving[1:][np.diff(steps[moving] > 0)]
    if np.diff([0, *turns[: x.size // _SHORTEST + 1], x.size]).min() < _SHORTEST:
        return _NONE
    pace = np.abs(steps[moving])
    return turns if np.isclose(pace, np.median(pace), 0.1, 0).mean() > 0.9 else _NONE


def restarts(x: NDArray[Any], lines: NDArray[Any]) -> Iterator[Caution]:
    """Name a jump back over most of the range. Where detectors overlap, it is far shorter."""
    if x.dtype.kind != "f" or x.size < 2 * _SHORTEST or is_ordered(x) or not is_ordered(x, 0.9):
        return
    with np.errstate(all="ignore"):
        steps = np.diff(x)
        back = np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < -0.5 * np.ptp(x))
    if (back := back[(back >= _SHORTEST) & (back < x.size - _SHORTEST)]).size:
        yield Caution(
            f"x starts again on line {lines[back[0] + 1]}, and the sweeps are smoothed as one "
            "series; to keep them apart, number them in a column and pass --group-column"
        )
