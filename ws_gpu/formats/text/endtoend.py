"""Spectra that follow each other in one column, without an x that would show where each starts."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.array_types import Floats
from ..model import Caution, Source, spectra
from .remarks import cuts
from .table import Table

_SHORTEST_BLOCK, _SHORTEST_PERIOD = 16, 64  # points
_COMPARED, _POINTS = 32, 1 << 16  # spectra; the most points of one
_ALIKE = 0.8  # correlation
_BESIDE, _JUMP = 16, 3.0  # a seam is this many times the largest step among the points beside it
_REMEDY = "put each in a column of its own, or number them in a column and pass --group-column"


def parted(table: Table, source: Source) -> Source:
    """Split values without x where comments cut them evenly, and warn of other signs."""
    if source.x is not None or source.y.shape != (table.height,) or table.width > 1:
        return source
    y, starts = np.asarray(source.y.data), cuts(table)
    sizes = np.diff(np.concatenate([[0], starts, [y.size]]))
    if starts.size and sizes.min() == sizes.max() >= _SHORTEST_BLOCK:
        said = f"comments cut the column into {sizes.size} series of {sizes[0]} points"
        notes = (*source.notes, Caution(f"{said}; --y-column 0 joins them"))
        rows = y.reshape(sizes.size, -1)
        return spectra(rows, 1, dims=("spectrum",), is_table=True, notes=notes)
    if starts.size and np.median(sizes) >= _SHORTEST_PERIOD:
        sign = f"comments cut it into {sizes.size} parts of unequal length"
    elif period := _period(y):
        sign = f"it repeats every {period} points, like {y.size // period} spectra"
    elif period := _seams(y):
        sign = f"it jumps every {period} points, like {y.size // period} spectra"
    else:
        return source
    doubt = f"the column is one series, though {sign}; to keep them apart, {_REMEDY}"
    return replace(source, notes=(*source.notes, Caution(f"{doubt}; --y-column 0 confirms one")))


def _sizes(y: Floats) -> list[int]:
    small = [k for k in range(2, math.isqrt(y.size) + 1) if not y.size % k]
    sizes = sorted({*small, *(y.size // k for k in small)})
    return [size for size in sizes if _SHORTEST_PERIOD <= size <= _POINTS]


def _period(y: Floats) -> int:
    return next((size for size in _sizes(y) if _repeats(y[: _COMPARED * size], size)), 0)


def _seams(y: Floats) -> int:
    """Spectra that do not resemble each other still show where one ends and the next starts."""
    for size in _sizes(y):
        rows = y[: _COMPARED * size].reshape(-1, size)
        with np.errstate(all="ignore"):
            sides = np.abs(np.diff([rows[:-1, -_BESIDE:], rows[1:, :_BESIDE]])).max(axis=(0, 2))
            jumps = (np.abs(rows[1:, 0] - rows[:-1, -1]) > _JUMP * sides) & (sides > 0)
        # A single jump may be an edge, or a change of detector.
        if jumps.sum() >= 2 and jumps.mean() > 0.6:
            return size
    return 0


def _repeats(y: Floats, size: int) -> bool:
    with np.errstate(all="ignore"):
        y = np.nan_to_num(y - np.median(y[np.isfinite(y)]) if np.isfinite(y).any() else y)
        rows = y.reshape(-1, size)
        rows = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
        if not np.median((rows[1:] * rows[:-1]).mean(axis=1)) > _ALIKE:
            return False
        # The parts of a slope are alike too, but there nearer points differ less.
        whole, half = (np.mean(np.abs(y[lag:] - y[:-lag])) for lag in (size, size // 2))
        power = np.abs(np.fft.rfft(rows.mean(axis=0))) ** 2
        likeness = np.fft.irfft(power, size)[: size // 2 + 1]
        # A wave is no spectrum, and fringes come round again within the period.
        is_wave = power.max() > _ALIKE * power.sum()
        comes_round = likeness[np.argmax(likeness < 0) :].max() > _ALIKE * likeness[0]
    return bool(whole < 0.7 * half and not is_wave and not comes_round)
