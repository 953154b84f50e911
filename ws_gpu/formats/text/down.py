"""Spectra that run down a table's columns, with their weights and labels."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray
from .. import uncertainty
from ..disk import OnDemand
from ..model import Caution, Source, Variable, described, spectra, unused
from ..names import safe_name
from ..options import Options, listing
from .arrangements import Arrangement, arranged, x_values
from .cells import Kind
from .edges import doubtful_start
from .layout import Layout
from .roles import Roles, find_roles
from .sentinels import blank_out
from .sweeps import restarts
from .table import Table
from .xcolumn import may_be_scale


def from_columns(table: Table, options: Options) -> Source:
    roles = find_roles(table, options)
    values, x_column = table.matrix(roles.ys), roles.xs[0]
    notes = [_described(table, roles), *blank_out(values), *doubtful_start(table, x_column)]
    notes += roles.doubts
    first = roles.ys[0]
    if x_column == first - 1 and not options.names_columns and may_be_scale(table, first):
        doubt = f"column {first} is smoothed, though spaced like an x; if it is, pass --x-column"
        notes.append(Caution(f"{doubt} {first} and --y-column"))
    is_paired = roles.is_paired
    found = arranged(table, roles)
    if found.rows is not None and (spare := table.height - len(range(table.height)[found.rows])):
        notes.append(f"{spare} row(s) at the ends have no x, and stay as they are")
    if found.rows is not None and found.x is not None and options.x_column is None:
        notes += restarts(np.asarray(found.x), table.lines.numbers[found.rows])
    if found.key_rows is not None and not roles.keys:
        doubt = (
            f"x runs {found.key_rows.size} times through the same values, and each run is a series"
        )
        notes.append(Caution(f"{doubt}; --x-column {x_column} merges them"))
    y, weights = found.as_series(values, np.nan), _weights(table, roles, notes)
    weights = None if weights is None else found.as_series(weights, 0.0)

    titles = [table.label(k) or f"column {k}" for k in range(table.width)]
    rest = sorted(set(range(table.width)) - {*roles.ys, *roles.xs, *roles.keys})
    header = [table.label(k) for k in range(table.width)] if table.headers else titles
    names = [
        _series_name(table, k, x) if is_paired else titles[k]
        for k, x in zip(roles.ys, roles.xs, strict=True)
    ]
    layout = Layout(
        table,
        table.above if table.above and (is_paired or table.labels is not None) else [header],
        roles.ys,
        found.places,
        roles.keys,
        [0] if found.key_rows is None else found.key_rows.ravel().tolist(),
        names,
        {
            k: x
            for k in roles.xs[:1]
            if k is not None and (x := x_values(table, k)).dtype.kind == "M"
        },
    )
    dims, coordinates = _coordinates(table, roles, found, names, y.shape[:-1])
    source = spectra(
        y,
        y.ndim - 1,
        found.x,
        x_label="" if x_column is None else table.label(x_column),
        y_label=table.label(roles.ys[0]) if len({table.label(k) for k in roles.ys}) == 1 else "",
        dims=dims,
        weights=weights,
        variables=coordinates,
        native=layout,
        is_table=not roles.is_map,
        notes=(*table.notes, *notes),
    )
    if found.rows is None:
        return replace(source, native_only=tuple(titles[k] for k in rest))
    return replace(source, variables=coordinates + _along_x(table, rest, found.rows, source))


def _described(table: Table, roles: Roles) -> str:
    ys, axes = roles.ys, sorted({k for k in roles.xs if k is not None})
    note = f"x in column {listing(map(str, axes), 4)}" if axes else "no x column"
    note += f"; y in column {ys[0]}" if len(ys) == 1 else f"; y in {len(ys)} columns"
    note += "; a map in long form" if roles.is_map else ""
    used = {*ys, *axes, *roles.errors, *roles.keys}
    rest = [table.name(k) or f"column {k}" for k in range(table.width) if k not in used]
    return note + (f"; not smoothed: {listing(rest, 6)}" if rest else "")


def _series_name(table: Table, column: int, x: int | None) -> str:
    """Pairs are often named in a row above the columns' own names."""
    top = table.above[0] if table.above else [""] * table.width
    return top[column] or top[x or 0] or f"column {column}"


def _weights(table: Table, roles: Roles, notes: list[str]) -> NDArray[Any] | None:
    """Return (rows, y columns). A series without errors weighs 1 throughout."""
    converted: dict[int | None, NDArray[Any]] = {}
    for column in dict.fromkeys(k for k in roles.errors if k is not None):
        name, values = table.name(column) or f"column {column}", table.values(column)
        power = uncertainty.power_of(name)
        if power is None and table.options.weights_column is None:  # known by its values
            power = uncertainty.DEVIATION
        if table.options.weights_column is not None and power in (None, uncertainty.WEIGHT):
            converted[column] = np.nan_to_num(values, nan=0.0)  # a negative one is an error later
        elif (values > 0).any():
            converted[column] = uncertainty.as_weights(values, power)[...]
        else:
            notes.append(f"{name} is empty, so it gives no weights")
            continue
        notes += [uncertainty.described(name, power)] * (len(converted) <= 3)
    if not converted:
        return None
    return np.column_stack([converted.get(k, np.ones(table.height)) for k in roles.errors])


def _coordinates(
    table: Table, roles: Roles, found: Arrangement, names: list[str], shape: tuple[int, ...]
) -> tuple[list[str], tuple[Variable, ...]]:
    """Name the series' dimensions, and label them by the keys and the columns' names."""
    labels: dict[str, tuple[int, NDArray[Any]]] = {}  # each one's dimension and values
    is_flat = len(shape) == 1  # groups and columns then share a dimension
    rows = np.zeros(1, np.intp) if found.key_rows is None else found.key_rows
    for position, key in enumerate(roles.keys):
        dim = position if rows.ndim == 2 else 0
        along = rows if rows.ndim == 1 else rows[0] if dim else rows[:, 0]
        values = table.as_labels(key, list(along))
        name = unused(safe_name(table.name(key)) or f"column_{key}", labels)
        labels[name] = dim, np.repeat(values, len(names)) if is_flat else values
    if len(names) > 1:
        repeated = np.tile(np.array(names, object), rows.size if is_flat else 1)
        labels[unused("column", labels)] = len(shape) - 1, repeated
    by_dim = [[name for name, (k, _) in labels.items() if k == dim] for dim in range(len(shape))]
    dims = [own[0] if len(own) == 1 else unused("series", labels) for own in by_dim]
    return dims, tuple(Variable(name, (dims[k],), v, {}, True) for name, (k, v) in labels.items())


def _along_x(table: Table, columns: list[int], rows: slice, source: Source) -> tuple[Variable, ...]:
    """Return the columns that are only carried. They are read when a writer asks for them."""
    taken = {*source.y.dims, *(variable.name for variable in source.variables)}
    points, found = range(table.height)[rows], []
    data: AnyArray
    for column in columns:
        taken.add(name := unused(safe_name(table.name(column)) or f"column_{column}", taken))
        if table.kinds[column] is Kind.NUMBER and not table.has_identifiers(column):
            data = table.values(column)[rows]
        else:
            data = OnDemand((len(points),), object, partial(table.as_labels, column, points))
        found.append(Variable(name, source.y.dims[-1:], data, described(table.label(column))))
    return tuple(found)
