"""Data beside a result, and what the one has lost on its way to the other."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from .cube import Cube, mean_of


class Holds(Enum):
    """What a result's values are. Those of `baseline` are named as `--write` names them."""

    SMOOTH = "smooth"  # the data less their noise, or less their spikes
    BASELINE = "baseline"
    CORRECTED = "corrected"
    RATIO = "ratio"
    OTHER = "other"  # in other units or at other points, so that nothing can be subtracted

    @property
    def titles(self) -> tuple[str, ...]:
        """Name what `Comparison.parts` returns."""
        if self is Holds.OTHER:
            return "before", "after"
        if self is Holds.SMOOTH:
            return "before", "after", "removed"
        return "before", "ratio" if self is Holds.RATIO else "corrected", "baseline"


class Parts(NamedTuple):
    before: Floats
    after: Floats
    removed: Floats


@dataclass(frozen=True, eq=False)
class Comparison:
    data: Cube
    result: Cube
    holds: Holds = Holds.SMOOTH
    status: NDArray[Any] | None = None  # of each series

    def parts(self, data: Floats, result: Floats) -> Parts:
        """Take the same points of both."""
        with np.errstate(all="ignore"):
            if self.holds is Holds.BASELINE:
                return Parts(data, data - result, result)
            if self.holds is Holds.RATIO:
                return Parts(data, result, np.where(result == 0, np.nan, data / result))
            return Parts(data, result, data - result)


def guess(data: Floats, result: Floats) -> Holds:
    """Tell what a result holds from some series of both, as rows. An array does not say."""
    both = np.isfinite(data) & np.isfinite(result)
    if not both.any() or is_mostly_kept(data, result):
        return Holds.SMOOTH
    size = np.abs(data[both]).max() or 1.0
    data, result = (np.where(both, each / size, np.nan) for each in (data, result))
    removed = data - result
    lost, rough = _power(removed), _power(np.diff(data))
    # A smooth keeps each series' level. A baseline lies to one side, and has no steps of its own.
    if _power(mean_of(removed, 1)[:, None] * both) > max(0.02, 3 / data.shape[1]) * lost:
        if _power(np.diff(removed)) < min(0.25 * rough, 0.1 * lost):
            return Holds.CORRECTED
        is_stiff = _power(np.diff(result, 2)) < 1e-4 * _power(np.diff(data, 2))
        if is_stiff and lost < 0.8 * _power(data):
            return Holds.BASELINE
    return Holds.SMOOTH if lost <= _power(data - mean_of(data, 1)[:, None]) else Holds.OTHER


def is_mostly_kept(data: Floats, result: Floats) -> bool:
    """Tell whether nearly all values are as they were, as after `despike`."""
    measured = np.isfinite(data) & (data != 0)  # any verb keeps a frame of zeros
    return bool(measured.any() and np.mean((data == result)[measured]) > 0.9)


def _power(values: Floats) -> float:
    return float(np.nansum(values**2))
