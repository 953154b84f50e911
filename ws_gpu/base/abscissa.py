"""Where a series' points lie: sorting and merging x, and the penalty that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array_types import Array, Floats, Indices
from .arrays import as_float64, beside, namespace

MERGE_DISTANCE = 1e-3  # of the mean step


@dataclass(frozen=True, eq=False)
class Penalty:
    """The difference operator D, for `length` points.

    With D₀ = I, each (Dₖ₊₁z)[i] is ((Dₖz)[i + 1] - (Dₖz)[i]) / steps[i, k].
    Even spacing has no `steps`: they are all 1.
    """

    order: int
    length: int
    span: float  # from the first point to the last, in median steps
    steps: Floats | None = None

    @property
    def positions(self) -> Floats:
        """Where the points lie, in median steps from the first."""
        steps = np.ones(self.length - 1) if self.steps is None else self.steps[: self.length - 1, 0]
        return np.concatenate([[0.0], np.cumsum(steps)])


@dataclass(frozen=True, eq=False)
class Abscissa:
    """The penalty on the distinct, sorted points, and the way there from the user's points."""

    penalty: Penalty
    sorter: Indices | None = None  # the user's points in ascending order
    group: Indices | None = None  # for each of the user's points, its distinct point

    def merge(self, y: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """Sort rows of values; where points coincide, add weights and average values by weight."""
        if self.sorter is None or self.group is None:
            return y, weights
        xp = namespace(y)
        sorter = beside(self.sorter, y)
        y = xp.take(y, sorter, axis=1)
        weights = None if weights is None else xp.take(weights, sorter, axis=1)
        if self.penalty.length == self.sorter.size:
            return y, weights
        y, weights = observed(y, weights)
        group = self.group[self.sorter]
        total = _sum_groups(weights, group)
        divisor = xp.take(xp.where(total > 0, total, 1.0), beside(group, y), axis=1)
        return _sum_groups(y * (weights / divisor), group), total

    def expand(self, values: Array) -> Array:
        """Give each of the user's points the value of its distinct point."""
        if self.group is None:
            return values
        return namespace(values).take(values, beside(self.group, values), axis=1)


def observed(y: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return float64 values and weights of one shape, both zero wherever a point is missing."""
    xp = namespace(y)
    present = xp.isfinite(y) if weights is None else xp.isfinite(y) & (weights > 0)
    kept = as_float64(present) if weights is None else xp.where(present, weights, 0.0)
    return xp.where(present, as_float64(y), 0.0), kept


def locate(x: NDArray[Any] | None, length: int, order: int) -> Abscissa:
    """Work out the abscissa of `length` points at `x`, which is 1-D and holds numbers or times."""
    if x is None or length == 1:
        return Abscissa(Penalty(order, length, length - 1.0))
    x = x.astype(np.int64) if x.dtype.kind in "mM" else x
    if x.dtype.kind == "f":
        rounding = 4 * float(np.finfo(x.dtype).eps) * float(np.abs(x).max())
        position = x.astype(np.float64)
    else:  # subtract first: nanosecond time stamps do not fit float64
        rounding, position = 0.0, (x.astype(np.uint64) - x.min().astype(np.uint64)).astype(float)
    if position[0] > position[-1] and (np.diff(position) < 0).all():
        position = -position  # the smoother is symmetric, so descending data can stay as it is
    sorter = np.argsort(position, kind="stable")
    position = position[sorter]
    group = np.concatenate([[0], np.cumsum(~_negligible(np.diff(position), rounding))])
    if group[-1] + 1 < length:
        position = np.bincount(group, position) / np.bincount(group)
    penalty = penalty_at(position, order, rounding)
    if penalty.length == length and (np.diff(sorter) == 1).all():
        return Abscissa(penalty)
    return Abscissa(penalty, sorter, group[np.argsort(sorter)])


def _negligible(steps: Floats, rounding: float) -> NDArray[np.bool_]:
    """Mark the steps between points that count as one."""
    limit = MERGE_DISTANCE * steps.mean()
    small: NDArray[np.bool_] = steps <= limit
    edges = np.flatnonzero(np.diff(small, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[np.diff(edges)[:, 0] > 1]:
        run = steps[start:stop]
        crowded = run.sum() > limit or run.size > max(10, steps.size / 2)
        # A dense stretch, as at the low end of a logarithmic axis, is judged on its own scale.
        if crowded and run.size < steps.size and run.max() > rounding:
            small[start:stop] = _negligible(run, rounding)
    return small


def penalty_at(position: Floats, order: int, rounding: float) -> Penalty:
    """Return the penalty for distinct, ascending positions."""
    length = position.size
    steps = np.diff(position)
    typical = float(np.median(steps)) if steps.size else 1.0
    if (np.abs(steps - typical) <= min(rounding + 1e-9 * typical, 0.05 * typical)).all():
        return Penalty(order, length, length - 1.0)
    # Steps past the end reach no observed point, so any positive value serves.
    padded = np.concatenate([steps / typical, np.ones(order)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, order)
    means = np.cumsum(windows, axis=1) / np.arange(1, order + 1)
    return Penalty(order, length, float(steps.sum() / typical), means)


def _sum_groups(values: Array, group: Indices) -> Array:
    """Sum the columns that share a value of the ascending `group`, by doubling."""
    xp = namespace(values)
    reach = 1
    while (joined := group[reach:] == group[:-reach]).any():
        ahead = xp.where(beside(joined, values), values[:, reach:], 0.0)
        values = xp.concat([values[:, :-reach] + ahead, values[:, -reach:]], axis=1)
        reach *= 2
    return xp.take(values, beside(np.flatnonzero(np.diff(group, prepend=-1)), values), axis=1)
