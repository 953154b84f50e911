"""Columns of numbers beside the spectra, which only their values tell from series."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model import Caution
from ..names import is_spectral_unit
from .cells import Kind
from .table import Table
from .xcolumn import is_unnamed

_SHORTEST = 10  # rows
_COMPARED = 200  # rows
_WIDE, _FEW = 16, 3  # columns of spectra in rows, and of notes that may fill every row
_ROUNDING = 1e-4  # of a line's range


def is_straight(table: Table, column: int, x: int) -> bool:
    """Tell an exact line in x that has no name but a unit, as the Hz and ppm of NMR have."""
    is_bare = is_unnamed(table, column) or is_spectral_unit(table.name(column))
    if not is_bare or table.kinds[x] is not Kind.NUMBER:
        return False
    step = table.height // _COMPARED + 1
    own, other = table.values(x)[::step], table.values(column)[::step]
    if own.size < _SHORTEST:
        return False
    with np.errstate(all="ignore"):
        shares = [(values - values[0]) / (values[-1] - values[0]) for values in (own, other)]
        return bool(np.abs(shares[0] - shares[1]).max() < _ROUNDING)


def side_notes(table: Table, free: list[int], axes: list[int]) -> list[int]:
    """Return the columns that hold only a few numbers, beyond an empty column."""
    unnamed = (k for k in free if k > min([*axes, *free]) and not table.name(k))
    gaps = [k for k in unnamed if np.isnan(table.values(k)).all()]
    found = []
    for column in (k for k in free if gaps and k > gaps[0] and k not in gaps):
        # One of several x, y pairs may be short.
        x = max((k for k in axes if k < column), default=None)
        length = table.height if x is None else _count(table, x)
        if 0 < _count(table, column) <= max(length / 4, min(_SHORTEST, length / 2)):
            found.append(column)
    is_all = not set(free) - {*gaps, *found}
    return [] if is_all else found


def _count(table: Table, column: int) -> int:
    return int(np.isfinite(table.values(column)).sum())


def without_side_notes(table: Table) -> Table | None:
    """Return the rows of a table without a header up to an empty column, if notes lie beyond."""
    if table.headers or table.height < 2 or table.width <= _WIDE + 1:
        return None
    numeric = [k for k, kind in enumerate(table.kinds) if kind is Kind.NUMBER]
    if len(numeric) <= _WIDE + 1:
        return None
    filled = np.isfinite(table.matrix(numeric[_WIDE:])).sum(axis=0)
    counts = dict(zip(numeric[_WIDE:], filled.tolist(), strict=True))
    for gap in (k for k, count in counts.items() if not count and 5 * k >= 3 * table.width):
        # After a masked band, the spectra would go on in most rows, and for more than a few points.
        beyond = [count for k, count in counts.items() if k > gap and count]
        if beyond and (len(beyond) <= _FEW or 2 * max(beyond) <= table.height):
            note = Caution(
                f"the numbers beyond the empty column {gap} are taken for notes, and left out; "
                f"if the spectra go on there, pass --y-column {numeric[0]}:{table.width - 1}"
            )
            return replace(table, kinds=table.kinds[:gap], notes=(*table.notes, note))
    return None
