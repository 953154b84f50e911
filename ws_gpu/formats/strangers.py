"""Series that look like an x, a mask or errors rather than spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..base.array_types import Floats
from ..base.blocks import along
from .evidence import is_calibration, is_ordered, noise_of
from .model import Caution, Source
from .options import Options, listing

_MOST_SERIES = 8  # among more, one may look like anything by chance
_SHORTEST, _POINTS = 64, 1 << 14
_SAMPLED = 64  # series of a matrix on disk
_PARTS = 16  # of a series, in which its noise is estimated
_TABLE = 4  # series, such as x, y and errors
_LEVELS = 12  # distinct values of a mask
_LARGEST = 1e150
# Errors are within this factor of the noise that they describe, and this many times quieter.
_NEAR, _QUIETER = 3.0, 4.0


def strangers(
    source: Source, options: Options, *, is_text: bool, first: int = 0
) -> Iterator[Caution]:
    """Warn of each. `first` is the first series' number in the file."""
    count = math.prod(source.series_shape)
    if count < 2 or source.y.shape[source.axis] < _SHORTEST:
        return
    if source.has_own_x and is_text:  # each series came with an x, as a spectrum does
        return
    if source.x is None and (stacked := _stack_with_x(source)):
        yield stacked
        return
    if count > _MOST_SERIES:
        yield from _x_among_many(source, options, first)
        return
    with np.errstate(invalid="ignore"):  # a signalling NaN
        lines = [
            np.array(source.y.data[along(index, source.axis, _POINTS)], float)
            for index in np.ndindex(*source.series_shape)
        ]
    lines = [line[np.abs(line) < _LARGEST] for line in lines]
    columns = source.variable("column") if is_text else None
    can_pick = columns is not None if is_text else len(source.series_shape) == 1
    is_x_in_doubt = any(isinstance(n, Caution) and "--x-column" in n for n in source.notes)
    seeks_x = options.axis is None and not is_x_in_doubt  # --axis asks for a row of x as a series
    if sum(map(is_calibration, lines)) > 1 and not is_x_in_doubt:
        yield from _x_among_many(source, options, first)
    for k, line in enumerate(lines):
        others = [other for other in lines if other is not line and other.size >= _SHORTEST]
        if line.size < _SHORTEST or not others or not np.ptp(line):
            continue
        if seeks_x and is_calibration(line) and not any(map(is_ordered, others)):
            kind, option = "an x", ", and --x-column"
        elif _is_mask(line) and any((other % 1).any() for other in others):
            kind, option = "a mask", ""
        elif k and source.weights is None and _is_error_of(line, lines[k - 1]):
            if k > 1 and _is_ratio(line, lines[k - 1], lines[k - 2]):
                continue
            kind, option = "the errors of the one before", ", and --weights-column"
        else:
            continue
        name = f"series {k + first}"
        if columns is not None and columns.shape == (count,):
            name = repr(str(columns.data[k]))
        remedy = f"pass --y-column for the spectra{option}" if can_pick else "remove it"
        yield Caution(f"{name} is smoothed, though it looks like {kind}; if it is, {remedy}")


def _x_among_many(source: Source, options: Options, first: int) -> Iterator[Caution]:
    """Noise never runs like an x, so this sign holds among any number of series."""
    if len(source.series_shape) != 1:
        return
    count, data = source.series_shape[0], source.y.data
    # What is on disk is not read through for this.
    looked_at = count if type(data) is np.ndarray else min(count, _SAMPLED)
    part = (slice(looked_at), slice(_SHORTEST))
    with np.errstate(all="ignore"):
        starts = np.asarray(data[part if source.axis else part[::-1]])
        starts = starts if source.axis else starts.T
        rises, falls = starts[:, 1:] > starts[:, :-1], starts[:, 1:] < starts[:, :-1]
        steady = np.flatnonzero(rises.all(axis=1) | falls.all(axis=1)).tolist()
        if len(steady) > (looked_at + 1) // 2:  # a family of curves without noise
            return
        lines = (np.array(data[along([k], source.axis, _POINTS)], float) for k in steady)
        found = [k for k, line in zip(steady, lines, strict=True) if is_calibration(line)]
        # One may be meant as a series: under --axis, or in an array whose others span its range.
        may_be_series = options.axis is not None or (
            len(found) == 1 and not source.is_table and _is_covered(source, found[0])
        )
    if len(found) == len(steady) > int(may_be_series):  # beside curves that rise, it is no sign
        yield Caution(
            f"series {listing((str(k + first) for k in found), 5)} would pass for an x, but "
            "each is smoothed; if so, pass --y-column for the spectra, or remove the others"
        )


def _stack_with_x(source: Source) -> Caution | None:
    """Find a stack of small tables, such as (n, 2, points), each of which starts with its x."""
    shape = source.series_shape
    if len(shape) != 2 or min(shape) < 2:
        return None
    for dim in (dim for dim in (1, 0) if shape[dim] <= _TABLE):
        ends = [[(end, k) if dim else (k, end) for end in (0, shape[1 - dim] - 1)] for k in (0, 1)]
        with np.errstate(all="ignore"):
            xs, ys = (
                [np.array(source.y.data[along(at, source.axis, _POINTS)], float) for at in places]
                for places in ends
            )
            if all(map(is_calibration, xs)) and not any(map(is_ordered, ys)):
                return Caution(
                    f"the first series along axis {dim + (dim >= source.axis)} would pass for an "
                    "x, but is smoothed; if it is x, save it apart from the spectra"
                )
    return None


def _is_covered(source: Source, series: int) -> bool:
    picked = [series, *(k for k in range(min(source.series_shape[0], _PARTS)) if k != series)]
    lines = np.array([source.y.data[along([k], source.axis, _POINTS)] for k in picked], float)
    return bool((lines[1:] <= lines[0].min()).any() and (lines[1:] >= lines[0].max()).any())


def _is_mask(line: Floats) -> bool:
    """Flags are a few whole numbers that stay for a while. Sparse counts have all the low ones."""
    levels = np.unique(line)
    if (levels % 1).any() or levels.size > _LEVELS or not np.isin(levels, (0, 1)).any():
        return False
    is_counts = levels.size > 3 and (np.diff(levels) == 1).all()
    return bool(not is_counts and np.mean(line[1:] == line[:-1]) > 0.7)


def _is_error_of(line: Floats, values: Floats) -> bool:
    if values.size < _SHORTEST or np.mean(line > 0) < 0.8 or np.mean(line < 0) > 0.05:
        return False
    # Any curve may cross the level of the noise, but errors follow it.
    parts = min(_PARTS, 2 * min(line.size, values.size) // _SHORTEST)
    noises = np.array([noise_of(part) for part in np.array_split(values, parts)])
    levels = np.array([np.median(part) for part in np.array_split(line, parts)])
    follows = np.mean((noises / _NEAR < levels) & (levels < noises * _NEAR)) >= 0.6
    return bool(follows and _QUIETER * noise_of(line) < noise_of(values))


def _is_ratio(line: Floats, target: Floats, reference: Floats) -> bool:
    """A reflectance in per cent may be as large as its target's noise by chance."""
    if not line.size == target.size == reference.size:
        return False
    with np.errstate(all="ignore"):
        factors = line * reference / target
        factors = factors[np.isfinite(factors)]
        return bool(factors.size and np.median(np.abs(factors / np.median(factors) - 1)) < 0.02)
