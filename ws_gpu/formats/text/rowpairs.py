"""Rows of x that alternate with rows of values, so that each spectrum comes with its own x."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.array_types import Floats
from ..evidence import is_ordered, is_regular
from ..model import Source, spectra
from ..names import Numbered
from .across import from_rows
from .cells import Kind
from .table import Table

_SHORTEST = 16  # points
_LABELS = 6  # columns of numbers before the points
_FAR = 5.0  # times the next step


def from_row_pairs(table: Table) -> Source | None:
    if table.height < 4 or table.height % 2 or table.width < _SHORTEST or table.labels is not None:
        return None
    first = max((k + 1 for k, kind in enumerate(table.kinds) if kind is not Kind.NUMBER), default=0)
    if table.width - first < _SHORTEST:
        return None
    values = table.matrix(range(first, table.width))
    if (start := _start(values[::2], values[1::2])) is None:
        return None
    x, columns = values[::2, start:], range(first + start, table.width)
    names = [
        cell if k in columns or k < first else table.name(k) for k, cell in enumerate(table.row(0))
    ]
    rows = np.arange(len(table.scan.lines))[table.rows][1::2]
    notes = (*table.notes, "rows of x alternate with rows of values")
    # A number that both rows of each pair repeat is certain to be no point.
    labels = frozenset(first + k for k in range(start) if (values[::2, k] == values[1::2, k]).all())
    rest = replace(table, rows=rows, above=[names], notes=notes, labels=labels)
    source = from_rows(rest, Numbered(columns, x[0].copy(), "#"))
    if (x == x[0]).all():
        return source
    # One header cannot hold them all, so the table's layout is of no use to a writer.
    return spectra(
        source.y.data,
        1,
        x.copy(),
        x_label=source.x_label,
        dims=source.series_dims,
        variables=source.variables,
        is_table=source.is_table,
        notes=source.notes,
    )


def _start(x: Floats, y: Floats) -> int | None:
    """Return the first column of the points, after labels such as a position."""
    for start in range(min(_LABELS, x.shape[1] - _SHORTEST) + 1):
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(x[:, start : start + 3]))
            is_label = (steps[:, 0] > _FAR * steps[:, 1]).any()
        if is_label or ((x[:, start] == y[:, start]).all() and y[:, start].any()):
            continue
        if all(is_ordered(row) and is_regular(row) for row in x[:, start:]):
            return None if any(map(is_regular, y[:, start:])) else start
    return None
