"""Tell whether a table's spectra run down its columns or along its rows, and read rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import Options, Origin, Spectra, UnreadableError, is_spectral_name
from .cells import Kind, as_dates, kind_of
from .columns import Layout, from_columns, is_count, is_long_form, is_ordered
from .table import Table

_LABEL_NAMES = ("", "x", "id", "name", "label", "sample", "spectrum", "file")
_SHORTEST_ROW = 5  # values from which a rising row suggests an x axis


def arrange(table: Table, options: Options) -> Spectra:
    by_column = any(
        getattr(options, f"{name}_column") is not None for name in ("x", "y", "weights", "group")
    )
    axis = (
        0
        if by_column and options.axis is None
        else None
        if options.axis is None
        else options.axis_or(0, 2)
    )
    start, x_row = _row_of_x(table)
    if axis is None:
        axis = _orientation(table, start, x_row)
    elif axis == 1 and by_column:
        raise UnreadableError(
            "columns can be chosen only where spectra run down them; leave out --axis"
        )
    if axis == 1:
        return _rows(table, start, x_row)
    if x_row == "first" and start:  # numbers that name the columns, beside an empty corner
        table = _without_first_row(table)
    return from_columns(table, options)


def _without_first_row(table: Table) -> Table:
    headers, cells = [[column[0] for column in table.cells]], [column[1:] for column in table.cells]
    return replace(table, headers=headers, cells=cells, lines=table.lines[1:])


def _parse_row(table: Table, cells: list[str]) -> NDArray[Any]:
    return (
        as_dates(cells, table.options.date_order)
        if kind_of(cells[0]) is Kind.DATE
        else table.numbers(cells)
    )


def _heads_labels(name: str) -> bool:
    return name.lower() in _LABEL_NAMES or is_spectral_name(name)


def _row_of_x(table: Table) -> tuple[int, str | None]:
    """Return where a row's spectrum starts, and whether x is the "header" or the "first" row."""
    labels = max(
        (k + 1 for k, kind in enumerate(table.kinds) if kind is not Kind.NUMBER), default=0
    )

    def rising_part(row: list[str]) -> tuple[int, int]:
        words = (
            k + 1 for k, cell in enumerate(row) if kind_of(cell) not in (Kind.NUMBER, Kind.DATE)
        )
        start = max([labels, *words])
        rises = len(row) - start >= 3 and is_ordered(_parse_row(table, row[start:]))
        return start, len(row) - start if rises else 0

    if table.headers:
        start, length = rising_part(table.headers[0])
        if length:
            return start, "header"
    first = [column[0] for column in table.cells]
    start, length = rising_part(first)
    if not length or len(table.lines) == 1 or any(kind_of(c) is Kind.NUMBER for c in first[:start]):
        return labels, None
    if not table.headers and start and (start > labels or _heads_labels(first[0])):
        return start, "first"  # its corner marks it as a header
    # A short row may rise by chance, all the more if something else already looks like x.
    rivalled = table.headers or (
        not labels and len(table.lines) > 2 and is_ordered(table.values(0), 0.9)
    )
    others = (
        [column[k] for column in table.cells[start:]] for k in range(1, min(4, len(table.lines)))
    )
    if length < _SHORTEST_ROW * (2 if rivalled else 1) or any(
        is_ordered(table.numbers(row)) for row in others
    ):
        return labels, None
    return start, "first"


def _orientation(table: Table, start: int, x_row: str | None) -> int:
    height, width = len(table.lines), len(table.cells)
    if width == 1:
        return 0
    if height == 1 and not (table.headers and x_row is None and width < _SHORTEST_ROW):
        return 1
    lead = (
        None if table.kinds[0] is Kind.TEXT else table.values(0)[x_row == "first" and start > 0 :]
    )
    runs_down = lead is not None and is_ordered(lead, 0.9)
    runs_down &= height > 2 or x_row != "first"
    if x_row is None:
        named_rows = table.kinds[0] is Kind.TEXT and len(set(table.cells[0])) == height
        if named_rows and start == 1 and width > height:
            return 1
        if (
            runs_down
            or table.headers
            or Kind.DATE in table.kinds
            or is_long_form(table, width - 2, None)
        ):
            return 0
    else:
        row = [
            table.name(k) if x_row == "header" else table.cells[k][0] for k in range(start, width)
        ]
        if start > 1 or not runs_down:
            if start or not is_count(_parse_row(table, row)) or x_row == "first":
                return 1
        elif is_spectral_name(table.name(0)) or is_count(_parse_row(table, row)):
            return 0
        elif lead is not None and is_count(lead):
            return 1
    raise UnreadableError(
        f"the spectra may run down the {width} columns or along the {height} rows; pass "
        "--axis 0 for columns (and --x-column, if one holds x) or --axis 1 for rows"
    )


def _rows(table: Table, start: int, x_row: str | None) -> Spectra:
    table = _without_first_row(table) if x_row == "first" else table
    columns = range(start, len(table.cells))
    if not columns:
        raise UnreadableError(
            "the rows end in text or dates, so they are no spectra; pass --axis 0"
        )
    names = [table.name(k) or str(k - start) for k in columns]
    x = _parse_row(table, names) if x_row else None
    y = np.column_stack([table.values(k) for k in columns])
    keys = [(table.name(k), table.cells[k]) for k in range(start)]
    series = {name or f"column {k}": cells for k, (name, cells) in enumerate(keys)}
    is_map = start > 1 and all(kind is Kind.NUMBER for kind in table.kinds[:start])
    origin = Origin(
        is_table=not is_map,
        notes=(*table.notes, "a spectrum in each row"),
        header=Layout(keys, names, series),
    )
    y = y[0] if len(y) == 1 else y
    return Spectra(y, x, None, y.ndim - 1, _origin=origin)
