"""Spectra that run down a table's columns: side by side, in groups, or in long form."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Indices
from ..base import Options, Origin, Spectra, UnreadableError, check_whole, is_spectral_name
from .cells import Kind, as_dates
from .table import Table

_X_NAME = re.compile(r"(x|t|time|date|year|day)\b", re.IGNORECASE)
_ROW_NUMBER_NAMES = ("", "index", "unnamed: 0", "#", "no", "no.", "pixel")
_SHORTEST_MAP = 32  # fewer repeating values may be months or days
_SHORTEST_ORDERED = 10  # rows from which any ordered column suggests x


@dataclass(frozen=True, eq=False)
class Layout:
    """How to write a result as the input was laid out."""

    keys: list[tuple[str, list[str]]]  # the columns that stand before the values, as text
    names: list[str]  # of the columns of values
    series: dict[str, list[str]]  # what names each series, in C order
    cells: Indices | None = (
        None  # (rows, names): the flat index of each value; None for rows of spectra
    )


def is_ordered(values: NDArray[Any], share: float = 1.0) -> bool:
    steps = np.diff(values[np.isfinite(values)]).astype(float)
    moving = steps[steps != 0]
    if share == 1 and (moving.size < steps.size or not np.isfinite(values).all()):
        return False
    return moving.size > 0 and bool(max((moving > 0).mean(), (moving < 0).mean()) >= share)


def is_count(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _codes(columns: Sequence[Sequence[Any]]) -> tuple[Indices, list[Any]]:
    """Number the distinct rows in order of appearance."""
    seen: dict[Any, int] = {}
    codes = [seen.setdefault(key, len(seen)) for key in zip(*columns, strict=True)]
    return np.array(codes, np.intp), list(seen)


def is_long_form(table: Table, x: int, options: Options | None) -> bool:
    """Tell whether the columns before `x` are stage positions, each with the same values of x."""
    if not 1 <= x < min(4, len(table.cells) - 1) or any(
        kind is not Kind.NUMBER for kind in table.kinds[: x + 1]
    ):
        return False
    points, height = len(set(table.cells[x])), len(table.lines)
    plausible = (
        points >= _SHORTEST_MAP
        or x > 1
        or is_spectral_name(table.name(x))
        or (options and options.x_column is not None)
    )
    if not plausible or not 2 < points < height or height % points:
        return False
    return (
        len(set(zip(*table.cells[:x], strict=True))) * points
        == height
        == len(set(zip(*table.cells[: x + 1], strict=True)))
    )


def _x_column(table: Table, options: Options, taken: list[int]) -> int | None:
    if options.x_column is not None:
        return table.find(options.x_column, "--x-column")
    free = [k for k, kind in enumerate(table.kinds) if kind is not Kind.TEXT and k not in taken]
    if len(table.cells) == 1 or not free:
        return None
    if dated := [k for k in free if table.kinds[k] is Kind.DATE]:
        return dated[0]
    if options.group_column is None and is_long_form(table, len(table.cells) - 2, options):
        return len(table.cells) - 2
    first, named = free[0], [k for k in free if is_spectral_name(table.name(k))]
    numbered = (
        table.headers
        and table.name(first).lower() in _ROW_NUMBER_NAMES
        and is_count(table.values(first))
    )
    if (
        numbered
        and len(free) + len(taken) > 2
        and free[1:]
        and is_ordered(table.values(free[1]), 0.9)
    ):
        taken.append(first)
        return free[1]
    if len(named) == 1 and (named[0] == first or is_ordered(table.values(named[0]), 0.9)):
        return named[0]
    leads = not taken or first < max(taken) or len(free) > 1
    if leads and (_X_NAME.match(table.name(first)) or is_ordered(table.values(first), 0.9)):
        return first
    ordered = [
        k for k in free if len(table.lines) > _SHORTEST_ORDERED and is_ordered(table.values(k))
    ]
    return ordered[0] if len(ordered) == 1 else None


def _x_values(table: Table, column: int) -> NDArray[Any]:
    cells, x = table.cells[column], table.values(column)
    if all(
        re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", cell) for cell in cells
    ):
        x = as_dates([f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells], None)
    if (missing := np.flatnonzero(~np.isfinite(x))).size:
        raise UnreadableError(
            f"line {table.lines[missing[0]]} has no x in column {column}; "
            "fill it in or remove the line"
        )
    return x


def _refuse_stacked(table: Table, column: int, x: NDArray[Any]) -> None:
    distinct = np.unique(x).size
    if distinct > 0.6 * x.size:
        return
    keys = [
        k
        for k, cells in enumerate(table.cells)
        if k != column and 1 < len(set(cells)) <= x.size / 3
    ]
    keys = [
        k for k in keys if len(set(zip(table.cells[k], table.cells[column], strict=True))) == x.size
    ]
    if is_ordered(x, 0.999) and (table.options.x_column is not None or not keys):
        return  # replicates, which are merged
    if keys or table.options.x_column is None:
        hint = f"--group-column {table.name(keys[0]) or keys[0]}" if keys else "--group-column"
        raise UnreadableError(
            f"x (column {column} {table.name(column)!r}) has only {distinct} distinct values "
            f"in {x.size} rows, so the table seems to stack several series; "
            f"pass {hint} to smooth each by itself, or check --x-column"
        )


def from_columns(table: Table, options: Options) -> Spectra:
    wanted = options.y_column
    wanted = [wanted] if isinstance(wanted, str | int) else wanted or []
    ys = [table.find(name, "--y-column") for name in wanted]
    weight, group = (
        None if name is None else table.find(name, option)
        for name, option in (
            (options.weights_column, "--weights-column"),
            (options.group_column, "--group-column"),
        )
    )
    taken = [k for k in (*ys, weight, group) if k is not None]
    column = _x_column(table, options, taken)
    is_map = group is None and column is not None and is_long_form(table, column, options)
    keys = list(range(column or 0)) if is_map else [] if group is None else [group]
    taken += [k for k, cells in enumerate(table.cells) if not table.name(k) and not any(cells)]
    ys = ys or [
        k
        for k, kind in enumerate(table.kinds)
        if kind is Kind.NUMBER and k not in (*taken, *keys, column)
    ]
    if not ys or any(table.kinds[k] is not Kind.NUMBER for k in ys):
        raise UnreadableError("found no column of numbers to smooth; check --y-column")
    x = None if column is None else _x_values(table, column)
    if x is not None and column is not None and not keys:
        _refuse_stacked(table, column, x)

    shape, rows, series, x = _positions(table, keys, x, is_map)
    length = shape[-1]
    check_whole(8 * len(ys) * int(np.prod(shape)))
    cells = (rows // length * len(ys) * length + rows % length)[:, None] + length * np.arange(
        len(ys)
    )
    y = np.full((*shape[:-1], *([len(ys)] if len(ys) > 1 else []), length), np.nan)
    y.flat[cells] = np.column_stack([table.values(k) for k in ys])
    weights = None
    if weight is not None:
        weights = np.zeros(y.shape)
        weights.flat[cells] = np.nan_to_num(table.values(weight), nan=0.0)[:, None]

    names = [table.label(k) or f"column {k}" for k in ys]
    series = {name: [text for text in texts for _ in ys] for name, texts in series.items()}
    series["column"] = names * (y.size // length // len(ys))
    shown = [k for k, kind in enumerate(table.kinds) if kind is Kind.TEXT and k not in keys]
    written = [
        (table.label(k) or f"column {k}", _as_written(table, k))
        for k in (*keys, *shown, column)
        if k is not None
    ]
    note = "no x column" if column is None else f"x in column {column}"
    note += f"; y in column {ys[0]}" if len(ys) == 1 else f"; y in {len(ys)} columns"
    note += "; a map in long form" if is_map else ""
    origin = Origin(
        is_table=not is_map,
        notes=(*table.notes, note),
        header=Layout(written, names, series, cells),
    )
    x_label = "" if column is None else table.label(column)
    return Spectra(
        y, x, weights, y.ndim - 1, x_label, table.label(ys[0]) if len(ys) == 1 else "", origin
    )


def _as_written(table: Table, column: int) -> list[str]:
    if table.kinds[column] is Kind.TEXT:
        return table.cells[column]
    values = table.values(column)
    if values.dtype.kind != "M":
        return [repr(value).removesuffix(".0") for value in values.tolist()]
    unit = next(
        unit
        for unit in ("D", "s", "us")
        if (values.astype(f"M8[{unit}]") == values).all() or unit == "us"
    )
    return list(values.astype(f"M8[{unit}]").astype(str).tolist())


def _positions(
    table: Table, keys: list[int], x: NDArray[Any] | None, is_map: bool
) -> tuple[tuple[int, ...], Indices, dict[str, list[str]], NDArray[Any] | None]:
    """Return the shape of one column's series, each row's flat place there, their names, and x."""
    height = len(table.lines)
    if not keys:
        return (height,), np.arange(height), {}, x
    key_cells = [table.cells[k] for k in keys]
    codes, groups = _codes(key_cells)
    shape: tuple[int, ...] = (len(groups),)
    if is_map and len(keys) == 2:
        (slow, first), (fast, second) = _codes(key_cells[:1]), _codes(key_cells[1:])
        if len(first) * len(second) == len(groups):
            shape, codes = (len(first), len(second)), slow * len(second) + fast
            groups = [(*a, *b) for a in first for b in second]
    # Rows that repeat an x within a group get points of their own, which smoothing then merges.
    places = np.zeros(height, np.intp) if x is None else _codes([x.tolist()])[0]
    pairs = codes * (places.max() + 1) + places
    order = np.argsort(pairs, kind="stable")
    repeats = np.empty(height, np.intp)
    repeats[order] = np.arange(height) - np.searchsorted(pairs[order], pairs[order])
    _, firsts, points = np.unique(places * height + repeats, return_index=True, return_inverse=True)
    series = {
        table.name(k) or f"column {k}": [group[j] for group in groups] for j, k in enumerate(keys)
    }
    return (
        (*shape, firsts.size),
        codes * firsts.size + points,
        series,
        None if x is None else x[firsts],
    )
