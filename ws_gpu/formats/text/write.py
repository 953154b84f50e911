"""Write a result as a table, laid out as the input was if that was one."""

from __future__ import annotations

import csv
import gzip
import json
import lzma
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray
from ...base.blocks import along
from ...base.units import derivative_name, derivative_units, ratio_name
from .. import cf
from ..disk import scratch_by_series, sibling
from ..model import UNITS, Sink, Source, Variable, X
from ..names import label, split_label
from ..ragged import Ragged
from . import dates
from .cells import Kind, kind_of, respelt
from .layout import Layout

Row = Iterable[Any]

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open}
_CELLS = 1 << 16  # spelt at a time


def outputs(path: Path, measure: str) -> list[Path]:
    return [sibling(path, measure), path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    y, layout = source.y.data, source.native if isinstance(source.native, Layout) else None
    if isinstance(y, Ragged):
        smoothed = rows = y.like(np.empty(y.values.size, dtype))
    else:
        rows = scratch_by_series(path, dtype, source.y.shape, source.axis)
        smoothed = np.moveaxis(rows, -1, source.axis)
    is_single = not source.series_dims
    beside = [v for v in source.variables if is_single and v.dims == source.y.dims]
    labels = [
        v
        for v in source.variables
        if v.is_coordinate and v.dims and set(v.dims) <= set(source.series_dims)
    ]

    def finish(lam: AnyArray, status: AnyArray) -> None:
        if layout is None:
            _write(path, _anew(source, rows, beside))
            keys = {"column": [source.y_label or "y"]} if is_single else _indices(source)
            more = {v.name: _spelt(_per_series(v, source)) for v in labels}
        else:
            flat = rows.values if isinstance(rows, Ragged) else np.asarray(rows).reshape(-1)
            body = (
                _on_new_grid(layout, source, flat)
                if source.is_regridded
                else _as_it_came(layout, source, flat)
            )
            _write(path, body)
            keys, more = _keys(layout), {}
        record = chain([json.dumps(settings)], repeat(""))
        results = np.ravel(lam).tolist(), np.ravel(status).tolist(), record
        header = map(_as_text, [*keys, source.measure, "status", "settings", *more])
        body = zip(
            *(map(_as_text, c) for c in keys.values()), *results, *more.values(), strict=False
        )
        _write(sibling(path, source.measure), chain([header], body))

    kept = {X, *(v.name for v in (*beside, *labels))} | (
        {UNITS} if is_single or source.has_own_x else set()
    )
    kept = kept if layout is None else source.everything()
    yield Sink(smoothed, finish, source.left_out(kept, native=layout is not None))


def _as_it_came(layout: Layout, source: Source, flat: NDArray[Any]) -> Iterator[Row]:
    table, places = layout.table, layout.places()
    is_numbered = layout.table.kinds[layout.smoothed[0]] is Kind.NUMBER and not layout.names
    header = [list(row) for row in layout.header]
    if source.has_new_units and layout.names and header:
        titles = _titles(source, [table.label(k) for k in layout.smoothed])
        for column, title in zip(layout.smoothed, titles, strict=True):
            for number, row in enumerate(row for row in header if len(row) > column):
                if row[column] and row[column] in table.label(column):
                    row[column] = (
                        "" if title in (above[column] for above in header[:number]) else title
                    )
    for row in header:
        yield [_as_text(_plain_name(layout, cell) if is_numbered else cell) for cell in row]
    spelt = {column: dates.as_text(x) for column, x in layout.dates.items()}
    changed, step = list(layout.smoothed), _CELLS // table.width + 1
    for start in range(0, table.height, step):
        rows = range(table.height)[start : start + step]
        cells = table.block(rows)
        here = places[start : start + step]
        untouched = set(range(table.width)) - set(
            np.compress((here >= 0).all(axis=0), changed).tolist()
        )
        for column in untouched:
            cells[:, column] = (
                spelt[column][rows]
                if column in spelt
                else _carried(layout, column, cells[:, column])
            )
        cells[:, changed] = np.where(here >= 0, flat[here].astype(str), cells[:, changed])
        yield from cells.tolist()


def _titles(source: Source, labels: Iterable[str]) -> list[str]:
    """Return the headings of smoothed columns, given those that they had."""
    if source.is_ratio:
        return [ratio_name(split_label(each)[0]) for each in labels]
    if not (derivative := source.derivative):
        return list(labels)
    return [
        label(
            derivative_name(name, derivative), derivative_units(units, source.x_units, derivative)
        )
        for name, units in map(split_label, labels)
    ]


def _on_new_grid(layout: Layout, source: Source, flat: NDArray[Any]) -> Iterator[Row]:
    """Keep a table's orientation and the columns that name its series, around the new x."""
    x, table = source.common_x, layout.table
    cells = dates.as_text(x).tolist() if x.dtype.kind == "M" else _spelt(x)
    keys = [table.name(key) for key in layout.keys]
    groups = [
        [_carried(layout, key, [row[key]])[0] for key in layout.keys]
        for row in map(table.row, layout.key_rows)
    ]
    values = flat.reshape(len(groups), -1, x.size)
    if not layout.names:  # a spectrum in each row
        units = source.x.text("units") if source.x is not None else ""
        yield [*map(_as_text, keys), *(f"{cell} {units}".strip() for cell in cells)]
        yield from ([*key, *_spelt(row[0])] for key, row in zip(groups, values, strict=True))
        return
    yield map(_as_text, [*keys, source.x_label or "x", *_titles(source, layout.names)])
    for key, columns in zip(groups, values, strict=True):
        yield from ([*key, *row] for row in zip(cells, *map(_spelt, columns), strict=True))


def _plain_name(layout: Layout, cell: str) -> str:
    """Give x in a header a decimal point, as the values below it get."""
    is_spelt_otherwise = "," in cell and kind_of(cell) is Kind.NUMBER
    return respelt(cell, layout.table.mark(layout.smoothed[0])) if is_spelt_otherwise else cell


def _carried(layout: Layout, column: int, cells: Iterable[str]) -> list[str]:
    """Return cells as they came, but for numbers that other programs would not read."""
    if layout.table.kinds[column] is not Kind.NUMBER:
        return [_as_text(cell) for cell in cells]
    mark = layout.table.mark(column)
    if mark == "." and (joined := "".join(cells)).isascii() and not set(joined) & set(",' dD"):
        return list(cells)
    return [cell if cell.isalnum() and cell.isascii() else respelt(cell, mark) for cell in cells]


def _keys(layout: Layout) -> dict[str, list[str]]:
    """Return the columns that name each series in the table of λ."""
    table, count = layout.table, max(1, len(layout.names))
    rows = [table.row(row) for row in layout.key_rows] if layout.keys else []
    found: dict[str, list[str]] = {}
    for key in layout.keys:
        cells = [row[key] for row in rows]
        cells = _carried(layout, key, cells) if table.kinds[key] is Kind.NUMBER else cells
        name = table.name(key) or f"column {key}"
        found[f"{name} ({key})" if name in (*found, "lam", "status", "settings") else name] = [
            cell for cell in cells for _ in range(count)
        ]
    return found | ({"column": list(layout.names) * len(layout.key_rows)} if layout.names else {})


def _anew(source: Source, rows: AnyArray, beside: list[Variable]) -> Iterator[Row]:
    """Lay out another format's data: one series down, or each across, or each own x down."""
    length, names = rows.shape[-1], [source.x_label or "x", source.y_label or "y"]
    x = np.arange(length) if source.common_x is None else source.common_x
    if not source.series_dims:
        yield map(_as_text, [*names, *(variable.name for variable in beside)])
        columns = (x, rows, *(cf.decoded(variable).data[...] for variable in beside))
        yield from zip(*map(_spelt, columns), strict=True)
        return
    indices = _indices(source)
    yield [*indices, *(map(_as_text, names) if source.has_own_x else x.astype(str).tolist())]
    for index in np.ndindex(*source.series_shape):
        values = rows[(*index, slice(None))]
        if source.x is None or not source.has_own_x:
            yield [*index, *values.astype(str).tolist()]
            continue
        own = source.x.data[along(index, source.axis)]
        pairs = zip(*(_spelt(a[np.isfinite(own)]) for a in (own, values)), strict=True)
        yield from ([*index, *pair] for pair in pairs)


def _indices(source: Source) -> dict[str, Iterable[str]]:
    dims = [dim for dim in range(len(source.y.shape)) if dim != source.axis]
    places = np.indices(source.series_shape).reshape(len(dims), -1)
    return {f"index_{dim}": map(str, place) for dim, place in zip(dims, places, strict=True)}


def _per_series(variable: Variable, source: Source) -> NDArray[Any]:
    values = np.asarray(cf.decoded(variable).data[...])
    places = dict(
        zip(source.series_dims, np.indices(source.series_shape, sparse=True), strict=True)
    )
    return np.broadcast_to(
        values[tuple(places[dim] for dim in variable.dims)], source.series_shape
    ).ravel()


def _spelt(values: NDArray[Any]) -> list[str]:
    cells: list[str] = np.asarray(values).astype(str).tolist()
    return cells if values.dtype.kind in "biufM" else [_as_text(cell) for cell in cells]


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) and kind_of(cell) is Kind.TEXT
    return f"'{cell}" if risky else cell


def _write(path: Path, rows: Iterable[Row]) -> None:
    separator = "," if ".csv" in map(str.lower, path.suffixes[-2:]) else "\t"
    with _OPENERS.get(path.suffix.lower(), open)(path, "wt", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator="\n").writerows(rows)
