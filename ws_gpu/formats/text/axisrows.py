"""Rows that hold x or another scale for it, among the rows of spectra."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..evidence import is_calibration, is_count, is_regular
from ..model import Caution
from ..names import is_spectral_name, numbered, words
from ..options import listing
from .cells import Kind
from .edges import is_bare
from .table import Table

_SHORTEST = 10  # points
_TOP = 6  # rows that are searched, besides the last


def with_x_row_as_header(table: Table) -> Table:
    """Make a header of a row such as `Wavelength`, and leave out `Pixel` and other scales."""
    start = next((k for k, kind in enumerate(table.kinds) if kind is not Kind.TEXT), 0)
    is_wide = table.width - start >= _SHORTEST and set(table.kinds[start:]) == {Kind.NUMBER}
    if not is_wide or table.height < 2 or table.labels is not None:
        return table
    places = sorted({*range(min(_TOP, table.height)), table.height - 1})
    names = {row: table.row(row)[0] if start else "" for row in places}
    named = [row for row in places if is_spectral_name(names[row])]
    named = [row for row in named if not re.search(r"channel \d", words(names[row]))]
    if not named and not (is_bare(table) and table.height > 2):
        return table
    values = table.matrix(range(start, table.width))
    counts = [row for row in places if _numbers_points(values[row], names[row], row == 0)]
    scales = [row for row in named if row not in counts and _is_scale(values[row])]
    if not start and counts and is_calibration(values[1]) and not is_calibration(values[2]):
        scales = [1]
    if not scales or len(scales) + len(counts) == table.height:
        return table
    # Under another x, such as years, a row called Energy is a series.
    run = numbered([table.name(k) for k in range(start, table.width)])
    if (run and run.is_physical) or (0 not in (*scales, *counts) and _is_scale(values[0])):
        return table
    # Of several scales for one axis, a Raman shift is the one that people use.
    x = next((row for row in scales if "shift" in names[row].lower()), scales[0])
    notes = [f"line {table.lines.numbers[row]} numbers the points" for row in counts]
    if others := [names[row] for row in scales if row != x]:
        notes.append(Caution(f"x is {names[x]}; left out, as other scales: {listing(others)}"))
    rows = np.delete(np.arange(len(table.scan.lines))[table.rows], scales + counts)
    return replace(table, rows=rows, above=[table.row(x)], notes=(*table.notes, *notes))


def _numbers_points(values: NDArray[Any], name: str, is_first: bool) -> bool:
    if re.match(r"(pixels?|px|index|points?)\b", words(name)):  # of a part of the detector, too
        return is_count(values - values[0])
    return is_count(values) and (is_first or is_spectral_name(name))


def _is_scale(values: NDArray[Any]) -> bool:
    is_whole = bool(np.isfinite(values).all())
    return is_whole and (is_regular(values) or is_calibration(values) or has_overlaps(values))


def has_overlaps(values: NDArray[Any]) -> bool:
    """Tell an x that runs steadily but for single steps back, where two detectors meet."""
    with np.errstate(all="ignore"):
        steps = np.diff(values) * np.sign(values[-1] - values[0])
    parts = np.split(values, 1 + np.flatnonzero(~(steps > 0)))
    return len(parts) > 1 and all(part.size >= _SHORTEST and is_regular(part) for part in parts)
