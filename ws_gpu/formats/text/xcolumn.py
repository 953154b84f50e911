"""Find the columns that hold x, in a table whose spectra run down it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..evidence import even_step, is_calibration, is_count, is_ordered, is_regular
from ..model import Caution
from ..names import is_spectral_name, is_spectral_unit, is_time_name, numbered, split_label, words
from .cells import Kind
from .stacking import is_long_form
from .sweeps import turns_of
from .table import Table

_ROW_NUMBERS = ("", "index", "unnamed 0", "no", "pixel", "pixels", "px", "point", "row")
# These name a quantity that is logged over time as often as they name an axis.
_ALSO_LOGGED = re.compile(
    r"\b(energy|freq\w*|ppm|(?<!raman )shifts?|channels?|theta|θ|wave|peak)\b"
)
_LEADING = 8  # columns, of which all but the last may number frames, regions and pixels
SHORTEST_ORDERED = 10  # rows from which any ordered column suggests x


def x_columns(table: Table, leaving: Collection[int] = ()) -> list[int]:
    """Return the columns that are named like an axis, and ordered."""
    return [
        k
        for k, kind in enumerate(table.kinds)
        if kind is not Kind.TEXT
        and k not in leaving
        and is_axis_name(table.name(k))
        and (kind is Kind.DATE or is_ordered(table.values(k), 0.9))
    ]


def is_axis_name(name: str) -> bool:
    is_numbered_channel = re.search(r"channel \d", words(name))
    is_named = is_spectral_name(name) or is_time_name(name) or re.match(r"x\b", name.lower())
    return bool(is_named and not is_numbered_channel)


def paired_columns(table: Table) -> list[int]:
    """Return the x columns of a table that repeats x, y or x, y, error side by side."""
    # pandas tells repeated names apart by a number.
    stems = [re.sub(r"[\W_]*\d+$", "", table.name(k)) for k in range(table.width)]
    if any(stems.count(stem) > 1 and is_axis_name(stem) for stem in set(stems[:4])):
        named = x_columns(table)
        axes = [k for k in named if stems[k] == stems[named[0]]]
        if len(axes) > 1 and min(np.diff(axes)) > 1:
            return axes
    numeric = table.kinds.count(Kind.NUMBER)
    if table.height < SHORTEST_ORDERED or set(table.kinds[:numeric]) != {Kind.NUMBER}:
        return []
    if numbered([None if is_unnamed(table, k) else table.name(k) for k in range(table.width)]):
        return []  # the columns are named as one family
    for period in (p for p in (2, 3) if numeric % p == 0 and numeric > p):
        spaced = range(0, numeric, period)
        if all(is_regular(table.values(k)) > is_regular(table.values(k + 1)) for k in spaced):
            return list(spaced)
    return []


def find_x(table: Table, taken: Collection[int], may_be_map: bool) -> int | None:
    free = [k for k, kind in enumerate(table.kinds) if kind is not Kind.TEXT and k not in taken]
    if table.width == 1 or not free:
        return None
    if _is_timed_scan(table, free, taken):
        taken = {*taken, *(k for k in free if is_clock(table, k))}
        free = [k for k in free if k not in taken]
    if dated := [k for k in free if table.kinds[k] is Kind.DATE]:
        return dated[0]
    if may_be_map and is_long_form(table, table.width - 2):
        return table.width - 2
    for column in (
        free[:_LEADING] if len(free) > 2 else ()
    ):  # a spectral x that starts again and again
        if (
            is_spectral_name(table.name(column))
            and is_axis_name(table.name(column))
            and cycle_of(table.values(column))
        ):
            return column
    if len(free) > 2 and (_names_groups(table, *free[:2]) or _is_held(table, *free[:2])):
        return free[1]
    first, named = free[0], x_columns(table, taken)
    # Of several scales for one axis, a Raman shift is the one that people use.
    if shifts := [
        k for k in named if "shift" in table.name(k).lower() and k < named[0] + len(named)
    ]:
        return shifts[0]
    has_more = len(free) + len(taken) > 2 and len(free) > 1
    is_numbered = table.headers and has_more and counts_rows(table, first)
    if is_numbered and (named or is_ordered(table.values(free[1]), 0.9)):
        return next((k for k in named if k != first), free[1])
    if len(free) > 1 and is_count(table.values(first)) and may_be_scale(table, free[1]):
        return free[1]
    spectral = [k for k in named if is_spectral_name(table.name(k))]
    if first in named or is_axis_name(table.name(first)):
        return spectral[0] if spectral and is_count(table.values(first)) and has_more else first
    if spectral and (has_more or not is_count(table.values(first)) or counts_rows(table, first)):
        return spectral[0]
    if (not taken or first < max(taken) or len(free) > 1) and is_ordered(table.values(first), 0.9):
        return first
    if len(free) + len(taken) > 1 and not named and turns_of(table.values(first)).size:
        return first
    is_tall = table.height > SHORTEST_ORDERED
    ordered = named or [k for k in free if is_tall and is_ordered(table.values(k))]
    return ordered[0] if len(ordered) == 1 else None


def is_clock(table: Table, column: int) -> bool:
    if table.kinds[column] is Kind.DATE:
        return True
    name = table.name(column)
    is_named = is_time_name(name) and not is_spectral_name(name)
    return is_named and is_ordered(table.values(column), 0.9)


def _is_timed_scan(table: Table, free: list[int], taken: Collection[int]) -> bool:
    """Tell whether a clock only says when each point of a spectral axis was measured."""
    rest = [k for k in free if not is_clock(table, k)]
    has_series = len(rest) + len(taken) > 1
    return has_series and len(rest) < len(free) and any(_is_scanned(table, k) for k in rest)


def _is_scanned(table: Table, column: int) -> bool:
    name = table.name(column)
    if not (is_spectral_name(name) and is_axis_name(name)):
        return False
    values = table.values(column)
    known = values[np.isfinite(values)]
    if 2 * known.size <= values.size or known.size < 3:
        return False
    if _ALSO_LOGGED.search(words(name)) and not is_spectral_unit(split_label(name)[1]):
        return known.size >= SHORTEST_ORDERED and bool(even_step(known, 0.01))
    return is_regular(known) or is_calibration(known)


def rivals_of_clock(table: Table, ys: list[int]) -> Iterator[Caution]:
    for column in ys if len(ys) > 1 else ():
        name = table.name(column)
        is_named = is_spectral_name(name) and not _ALSO_LOGGED.search(words(name))
        if is_named and is_ordered(table.values(column), 0.8):
            yield Caution(f"{name!r} is smoothed over time; if it is x, pass --x-column {column}")


def may_be_scale(table: Table, column: int) -> bool:
    """Tell whether a column without a name is spaced like an x, unlike the series after it."""
    if not is_unnamed(table, column) or table.kinds[column : column + 2] != [Kind.NUMBER] * 2:
        return False
    return is_calibration(table.values(column)) and not is_calibration(table.values(column + 1))


def is_unnamed(table: Table, column: int) -> bool:
    return table.name(column) in ("", f"column {column}")  # the latter as we write it


def cycle_of(values: NDArray[Any]) -> int:
    """Return the length of the run that the values repeat, or 0."""
    period = int((values[1:] == values[0]).argmax()) + 1 if values.size > 1 else 1
    return period * (
        period > 3
        and is_ordered(values[:period])
        and bool((values[period:] == values[:-period]).all())
    )


def _names_groups(table: Table, column: int, following: int) -> bool:
    """Tell whether a column numbers stacked series, whose x is in the following column."""
    values = table.values(column)
    repeats = 3 * np.count_nonzero(values[1:] != values[:-1]) < table.height
    is_followed = is_axis_name(table.name(following)) or is_ordered(table.values(following), 0.8)
    return bool(repeats) and is_followed and not is_axis_name(table.name(column))


def counts_rows(table: Table, column: int) -> bool:
    is_named = words(table.name(column)) in _ROW_NUMBERS
    return is_named and table.height > 1 and bool((np.diff(table.values(column)) == 1).all())


def _is_held(table: Table, column: int, following: int) -> bool:
    """Tell a setting that keeps its value over some rows, while the following column is scanned."""
    if table.kinds[column] is not Kind.NUMBER or is_axis_name(table.name(column)):
        return False
    values = table.values(column)
    is_tied = table.height > SHORTEST_ORDERED and np.mean(values[1:] == values[:-1]) > 0.1
    return bool(is_tied) and is_regular(table.values(following))
