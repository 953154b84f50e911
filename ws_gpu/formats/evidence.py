"""What the values themselves show, where a file declares nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray
from ..base.blocks import along

_LINES, _POINTS = 32, 2048  # how much is looked at along each axis
_WINDOW = 1 << 19  # points of a chunked store
_HUGE = 1 << 28  # values
_SHORTEST = 5  # points, below which a line may be smooth by chance
# White noise has a roughness of 1, and a peak across 12 points about 0.2. An axis wins if the
# others are nearer to noise than to a curve, and it is clearly smoother than they are.
NOISELIKE, _CLEARLY = 0.5, 0.4
_LARGEST = 1e300  # beyond which sums overflow


def is_ordered(values: NDArray[Any], share: float = 1.0) -> bool:
    """Tell whether this share of the steps go one way. At 1, no value may repeat or be missing."""
    present = np.isfinite(values)
    kept = values if present.all() else values[present]
    up, down = (np.count_nonzero(steps) for steps in (kept[1:] > kept[:-1], kept[1:] < kept[:-1]))
    steps = values.size - 1 if share == 1 else up + down
    return bool(steps > 0 and max(up, down) >= share * steps)


def is_count(values: NDArray[Any]) -> bool:
    """Tell whether the values are 0, 1, 2, … or 1, 2, 3, …"""
    return values.dtype.kind == "f" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def even_step(values: NDArray[Any], tolerance: float) -> float:
    """Return the step of evenly spaced values, or 0 if they are not. The tolerance is relative."""
    values = values.astype(float)
    step = float(values[-1] - values[0]) / (values.size - 1) if values.size > 1 else 0.0
    return step if np.allclose(np.diff(values), step, rtol=tolerance, atol=0) else 0.0


def is_regular(values: NDArray[Any]) -> bool:
    """Tell whether the values are ordered, in steps that change slowly, as an instrument's do."""
    values = values[np.isfinite(values)]
    if values.size < 3 or not is_ordered(values):
        return False
    steps = np.abs(np.diff(values).astype(float))
    return bool(np.mean(np.abs(np.log(steps[1:] / steps[:-1])) < 0.2) >= 0.8)


def is_calibration(values: NDArray[Any]) -> bool:
    """Tell whether the values are a gently bent line without noise, as pixels' wavelengths are."""
    if values.size < 2 * _SHORTEST or not is_ordered(values) or np.abs(values).max() > _LARGEST:
        return False
    kept = values[:: values.size // _POINTS + 1]
    places, shares = np.linspace(-1, 1, kept.size), (kept - kept[0]) / (kept[-1] - kept[0])
    line, bent = (
        np.abs(np.polyval(np.polyfit(places, shares, degree), places) - shares).max()
        for degree in (1, 4)
    )
    return bool(line < 0.1 and bent < min(0.5 / kept.size, 0.005))


def noise_of(line: NDArray[Any]) -> float:
    """Estimate the noise from points two apart, since resampling makes neighbours alike."""
    return float(np.median(np.abs(2 * line[2:-2] - line[:-4] - line[4:]))) / (0.6745 * 6**0.5)


def roughness(array: AnyArray, axis: int) -> float:
    """Return the median of von Neumann's ratio, halved, over some lines along an axis.

    That is the mean squared step over twice the variance, so it ignores offsets and scales. A
    straight line is taken out first, since spectra are often stacked with growing offsets.
    """
    return _median_ratio(_lines(array, axis))


class Look(NamedTuple):
    """What the lines along one axis look like."""

    roughness: float  # of the lines or of their mean, in which faint spectra show
    # The median correlation between lines that lie apart. A map's spectra resemble each other,
    # and its rows do not, however smooth they are.
    likeness: float


def look_along(array: AnyArray, axis: int) -> Look:
    lines = _lines(_window(array, axis), axis)
    present = np.abs(lines) < _LARGEST
    with np.errstate(all="ignore"):
        mean = np.where(present, lines, 0).sum(axis=0) / present.sum(axis=0)
    usual = present.mean(axis=0) > 0.5
    whole = lines[present[:, usual].all(axis=1)][:, usual]
    return Look(min(_median_ratio(lines), _median_ratio(mean[None])), _likeness(whole))


def _likeness(lines: NDArray[np.float64]) -> float:
    lines = lines[(lines != lines[:, :1]).any(axis=1)]
    if min(lines.shape) < 3:
        return 0.0
    pairs = np.corrcoef(lines / np.abs(lines).max(axis=1, keepdims=True))
    return float(np.median(pairs[np.triu_indices(len(lines), 1)]))


def _window(array: AnyArray, axis: int) -> AnyArray:
    """Cut one block from a store or a huge file, where scattered lines would each cost reads."""
    if not getattr(array, "chunks", None) and math.prod(array.shape) < _HUGE:
        return array
    room, sides = _WINDOW // min(array.shape[axis], _POINTS), {}
    dims = sorted(set(range(len(array.shape))) - {axis}, key=array.shape.__getitem__)
    for done, dim in enumerate(dims):
        sides[dim] = min(array.shape[dim], round(room ** (1 / (len(dims) - done))))
        room = max(1, room // sides[dim])
    window = [slice(_POINTS)] * len(array.shape)
    for dim, side in sides.items():
        window[dim] = slice(start := (array.shape[dim] - side) // 2, start + side)
    return np.asarray(array[tuple(window)])


def _lines(array: AnyArray, axis: int) -> NDArray[np.float64]:
    others = [size for dim, size in enumerate(array.shape) if dim != axis]
    positions = np.unique(np.linspace(0, math.prod(others) - 1, _LINES).astype(int))
    indices = ([int(k) for k in np.unravel_index(p, others)] if others else [] for p in positions)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.array([array[along(index, axis, _POINTS)] for index in indices], float)


def _median_ratio(lines: NDArray[np.float64]) -> float:
    ratios = []
    for whole in lines:
        line = whole[np.abs(whole) < _LARGEST]
        if line.size < 4 or not (span := np.ptp(line)):
            continue
        places = np.linspace(-1, 1, line.size)
        rest = (line - line.mean()) / span
        rest -= places * (places @ rest) / (places @ places)
        if rest @ rest > 1e-20:
            ratios.append(np.sum(np.diff(rest) ** 2) / (2 * rest @ rest))
    return float(np.median(ratios)) if ratios else 1.0


def smoothest(array: AnyArray, axes: Sequence[int]) -> int | None:
    """Return the one of `axes` along which the values form curves, or None for a tie."""
    (least, best), (second, _), *_ = sorted((roughness(array, axis), axis) for axis in axes)
    clear = second > NOISELIKE and least < _CLEARLY * min(second, 1.0)
    return best if clear and array.shape[best] >= _SHORTEST else None


def last_long_axis(shape: Sequence[int]) -> int:
    """Return the last axis, passing over those of size 1, which only hold a place."""
    return max((dim for dim, size in enumerate(shape) if size > 1), default=len(shape) - 1)
