"""How columns make series: side by side, stacked or in long form, or in x, y pairs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray, Indices
from ..disk import check_whole
from ..options import UnreadableError
from ..ragged import Ragged
from . import dates
from .roles import Roles
from .stacking import Codes, codes_of, frames_in, label_codes, map_codes, stack
from .table import Table


class Arrangement(NamedTuple):
    x: AnyArray | None
    # Turns (rows, y columns) into series, with a filler where they have no row.
    as_series: Callable[[NDArray[Any], float], AnyArray]
    places: Callable[[], Indices]  # as in `Layout`
    key_rows: NDArray[Any] | None = None  # a row of each group, in the groups' shape
    rows: slice | None = None  # those that have x, if they are simply the points


def arranged(table: Table, roles: Roles) -> Arrangement:
    if roles.is_paired:
        return _in_pairs(table, roles)
    x = None if roles.xs[0] is None else x_values(table, roles.xs[0])
    return _stacked(table, roles, x) if roles.keys else _side_by_side(table, roles, x)


def x_values(table: Table, column: int) -> NDArray[Any]:
    x = table.values(column)
    if x.dtype.kind == "f" and 19000101 <= x[0] <= 20991231 and (x % 1 == 0).all():  # YYYYMMDD
        whole = x.astype(np.int64)
        days = dates.from_numbers(whole // 10000, whole // 100 % 100, whole % 100)
        return x if np.isnat(days).any() or x.max() > 20991231 else days
    return x


def _no_x(table: Table, row: Any, column: int | None) -> UnreadableError:
    return UnreadableError(
        f"line {table.lines.numbers[row]} has no x in column {column}; fill it in or remove it"
    )


def _side_by_side(table: Table, roles: Roles, x: NDArray[Any] | None) -> Arrangement:
    rows, count = slice(0, table.height), len(roles.ys)
    if x is not None and roles.xs[0] is not None:
        present = np.isfinite(x)
        rows = slice(int(present.argmax()), table.height - int(present[::-1].argmax()))
        if not present[rows].all():
            raise _no_x(table, rows.start + present[rows].argmin(), roles.xs[0])
        if (frames := frames_in(table, roles.xs[0], x := x[rows])) > 1:
            groups = np.arange(frames, dtype=np.int32).repeat(x.size // frames)
            return _grouped(roles, x, groups, (frames,))

    def places() -> Indices:
        found = np.full((table.height, count), -1)
        found[rows] = np.arange(found[rows].size).reshape(count, -1).T
        return found

    def as_series(values: NDArray[Any], _: float) -> AnyArray:
        return values[rows].T if count > 1 else values[rows, 0]

    return Arrangement(x, as_series, places, rows=rows)


def _stacked(table: Table, roles: Roles, x: NDArray[Any] | None) -> Arrangement:
    if x is not None and not np.isfinite(x).all():
        raise _no_x(table, np.isfinite(x).argmin(), roles.xs[0])
    if roles.is_map:
        groups, shape = map_codes(table, roles.keys)
    else:
        several = codes_of(map_codes(table, roles.keys)[0])[0] if roles.keys[1:] else None
        groups = label_codes(table, roles.keys[0]) if several is None else several
        shape = (int(groups.max()) + 1,)
    return _grouped(roles, x, groups, shape)


def _grouped(
    roles: Roles, x: NDArray[Any] | None, groups: Codes, shape: tuple[int, ...]
) -> Arrangement:
    key_rows = np.empty(shape, np.intp)
    firsts = codes_of(groups)[1]
    key_rows.flat[groups[firsts]] = firsts
    found, count = stack(groups, x), len(roles.ys)
    lengths = np.full(key_rows.size, found.length) if found.lengths is None else found.lengths
    check_whole(8 * count * int(lengths.sum()))

    def place_of(column: int) -> Indices:
        starts = count * (np.cumsum(lengths) - lengths) + column * lengths
        place: Indices = starts[found.groups]
        place += found.points
        return place

    def as_series(values: NDArray[Any], filler: Any) -> AnyArray:
        flat = np.full(count * lengths.sum(), filler, values.dtype)
        for column in range(count):
            flat[place_of(column)] = values[:, column]
        if found.lengths is None:
            return flat.reshape(*shape, *(count,) * (count > 1), found.length)
        return Ragged(flat, np.repeat(lengths, count), filler)

    own = found.x
    if found.lengths is not None:
        per_row = found.points.astype(float) if x is None else x
        own = as_series(
            np.broadcast_to(per_row[:, None], (groups.size, count)),
            "NaT" if per_row.dtype.kind == "M" else np.nan,
        )
    return Arrangement(
        own, as_series, lambda: np.column_stack([*map(place_of, range(count))]), key_rows
    )


def _in_pairs(table: Table, roles: Roles) -> Arrangement:
    xs = np.array([table.values(k or 0) for k in roles.xs])
    present = np.isfinite(xs)
    lengths = present.sum(axis=1)
    is_shared = (present == present[0]).all() and (xs == xs[0])[present].all()

    def as_series(values: NDArray[Any], filler: float) -> AnyArray:
        flat = values.T[present]
        if not is_shared:
            return Ragged(flat, lengths, filler)
        return flat.reshape(len(xs), -1) if len(xs) > 1 else flat

    def places() -> Indices:
        return np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1).T

    x = xs[0, present[0]] if is_shared else Ragged(xs[present], lengths)
    return Arrangement(x, as_series, places)
