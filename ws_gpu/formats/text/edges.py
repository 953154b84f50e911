"""Numbers at the edge of a table without a header, which only their values tell from its data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..evidence import even_step, is_count, is_ordered, is_regular
from ..model import Caution
from .cells import Kind
from .table import Table

_NEAR = 10  # points that show how a sequence runs
_FEWEST = 5  # points that make a sequence
_FAR, _APART = 10.0, 5.0  # times the steps nearby
_SETTINGS = 4  # columns at an end of a row
_COMPARED = 200  # rows


def is_bare(table: Table) -> bool:
    return not table.headers and table.width > 1 and set(table.kinds) == {Kind.NUMBER}


def without_numeric_header(table: Table) -> Table:
    """Take a first row of numbers out of the data, where it is certain to describe them."""
    if table.kinds == [Kind.NUMBER] and not table.options.names_columns:
        return _without_count(table)
    if table.headers:
        return _without_second_header(table)
    if not is_bare(table) or table.height < 2:
        return table
    top = table.matrix(range(table.width))[: _NEAR + 1]
    first, rest = top[0], table.with_first_row_as_header()
    line = f"line {table.lines.numbers[0]}"

    def as_header(corner: int) -> Table:
        names = [""] * corner + table.row(0)[corner:]
        note = f"{line} is a header, with a number in its corner"
        return replace(rest, above=[names], notes=(*table.notes, note))

    # A map has a cell in its corner for each coordinate.
    if corner := next((k for k in (3, 2, 1) if _holds_x(top[:, k - 1 :])), 0):
        return as_header(corner)
    if not _starts_off(table.values(0)):
        return table
    if _gives_size(first, rest):
        return replace(rest, above=[], notes=(*table.notes, f"{line} gives the table's size"))
    # The whole row may be x, above spectra whose first points happen to rise.
    if (table.width >= _FEWEST or first[0]) and is_regular(first) and not _is_label(top[1:]):
        return table
    if first[0] == 0 and is_count(first):
        return replace(rest, above=[], notes=(*table.notes, f"{line} numbers the columns"))
    return as_header(1) if _names_columns(top) else table


def _without_second_header(table: Table) -> Table:
    """Leave out a row such as concentrations under the names, whose first cell is far off x."""
    is_open = table.options.x_column is None and table.labels is None and table.width > 2
    if not is_open or set(table.kinds) != {Kind.NUMBER} or not _starts_off(table.values(0)):
        return table
    top = table.matrix(range(table.width))[: _NEAR + 1]
    is_list = top[0, 0] == 0 and table.width > 3 and even_step(top[0, 1:], 1e-9)
    if not (is_list or _names_columns(top)) or (is_list and even_step(top[1, 1:], 1e-9)):
        return table
    note = Caution(
        f"line {table.lines.numbers[0]} is taken for a header and left out, since its x is far "
        "off the others; if it is data, pass --x-column 0"
    )
    rest = table.with_first_row_as_header()
    return replace(rest, above=table.above, notes=(*table.notes, note))


def _without_count(table: Table) -> Table:
    """Take settings off the top of a lone column, if one of them counts the values below."""
    if table.height < 4 * _NEAR:
        return table
    top = table.values(0)[: 4 * _NEAR]
    near = top[_NEAR:]
    for size in range(1, _NEAR):
        count = table.height - size
        if count in top[:size] and abs(count - top[size]) > _FAR * np.ptp(near):
            rest = table
            for _ in range(size):
                rest = rest.with_first_row_as_header()
            note = Caution(
                f"the {size} number(s) above line {rest.lines.numbers[0]} are taken for a header, "
                f"since {count} values follow; if they are data, pass --y-column 0"
            )
            return replace(rest, above=table.above, notes=(*table.notes, note))
    return table


def doubtful_start(table: Table, x: int | None) -> Iterator[Caution]:
    if x is None or table.kinds[x] is not Kind.NUMBER:
        return
    is_open = is_bare(table) or (table.headers and table.options.x_column is None)
    if not is_open or not _starts_off(values := table.values(x)):
        return
    if values[0] != values[1]:  # else it is a replicate
        yield Caution(
            f"line {table.lines.numbers[0]} is read as data, though its x is far off the "
            "others; if it is a header, start it with #"
        )


def without_labels(table: Table, columns: range) -> range:
    """Leave a sample's number, position or class out of the rows of spectra."""
    if table.headers or table.height < 2 or len(columns) <= _NEAR:
        return columns
    values = table.matrix(columns)[:_COMPARED]
    start = 2 if not columns.start and has_positions(table) else int(_is_label(values))
    return columns[start : len(columns) - _is_label(values[:, ::-1])]


def has_positions(table: Table) -> bool:
    """Tell long rows that start with two coordinates, which visit each point of a grid once."""
    if not is_bare(table) or table.width <= 2 * _NEAR or table.height < 4:
        return False
    places = table.matrix(range(2))
    across, down = (np.unique(values).size for values in places.T)
    is_grid = min(across, down) > 1 and across * down == table.height
    return is_grid and len(np.unique(places, axis=0)) == table.height


def without_settings(table: Table, columns: range) -> range:
    """Leave out a few columns at either end, such as a temperature, that lie far off the rest."""
    if table.headers or table.height < 2 or len(columns) < 2 * (_NEAR + _SETTINGS):
        return columns
    values = table.matrix(columns)[:_COMPARED]
    middle = values[:, _SETTINGS:-_SETTINGS]
    with np.errstate(all="ignore"):
        span = np.fmax.reduce(middle, axis=1) - np.fmin.reduce(middle, axis=1)
        # The step must be abrupt, since a laser's line also towers over one end.
        cut = [
            max((k for k in range(1, _SETTINGS + 1) if _is_cliff(ends, k, span)), default=0)
            for ends in (values, values[:, ::-1])
        ]
    return columns[cut[0] : len(columns) - cut[1]]


def _is_cliff(values: NDArray[Any], k: int, span: NDArray[Any]) -> bool:
    step, following = (np.abs(values[:, j] - values[:, j - 1]) for j in (k, k + 1))
    is_far = (span > 0) & (step > _APART * span) & (following < span)
    return bool(is_far.all() and values[:, k - 1].any())


def _is_label(values: NDArray[Any]) -> bool:
    """Tell whether the first column is of another kind than the curves beside it."""
    edge, beside = values[:, 0], values[:, 1]
    if not np.isfinite(edge).all() or not np.ptp(edge):
        return False
    if len(edge) > 2 and is_count(edge) and not is_ordered(beside):
        return True
    is_whole = not (edge % 1).any() and (values[:, 1:_NEAR] % 1 > 0).mean() > 0.5
    if is_whole and len(edge) >= _FEWEST:
        return True
    is_spaced = is_regular(edge) and not is_regular(beside)
    return bool(is_whole or is_spaced) and _stands_apart(values[:, : _NEAR + 1].T, _APART)


def _stands_apart(lines: NDArray[Any], times: float) -> bool:
    """Tell whether most of the first line is further from the next than the others ever step."""
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(lines, axis=0))
        usual = np.median(steps[1:], axis=0)
        return bool(np.mean(steps[0] > times * usual) > 0.5)


def _starts_off(x: NDArray[Any]) -> bool:
    """Tell whether the values after the first are an x, to which the first does not lead."""
    near = x[1 : _NEAR + 1]
    if near.size < _FEWEST or not is_ordered(near) or not is_ordered(x[1:], 0.9):
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(near)
        ratio = (x[1] - x[0]) / steps[np.abs(steps).argmax()]
    return bool(ratio <= 0 or ratio > _FAR)


def _gives_size(first: NDArray[Any], rest: Table) -> bool:
    """Tell the count of rows, beside that of the columns or series, or beside padding."""
    others = {0, 1, rest.width - 1, rest.width}
    return bool(first[0] == rest.height) and set(first[1:].tolist()) <= others


def _names_columns(top: NDArray[Any]) -> bool:
    """Tell numbers such as temperatures, above series to which they do not belong."""
    names = top[0, 1:]
    is_list = is_ordered(names) if top[0, 0] else np.unique(names).size == names.size
    return names.size > (2 if top[0, 0] else 1) and is_list and _stands_apart(top[:, 1:], _FAR)


def _holds_x(top: NDArray[Any]) -> bool:
    """Tell x in the first row, after a corner that stands above the rows' positions."""
    if top.shape[1] <= _NEAR:
        return False
    x, below = top[0, 1:], top[1:]
    if not is_regular(x[:_NEAR]) or not is_regular(x) or not _starts_off(top[0]):
        return False
    if any(is_ordered(row[1:]) for row in below[:3]):  # then the first row is like the others
        return False
    return _is_label(below) or _stands_apart(below[:, : _NEAR + 1].T, _APART)
