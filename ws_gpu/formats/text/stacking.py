"""Series that a table stacks on top of each other, and where each row goes among them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..evidence import is_ordered
from ..names import is_spectral_name
from ..options import UnreadableError
from .cells import Kind
from .sweeps import turns_of
from .table import Table

Codes = NDArray[np.int32]

_SHORTEST_MAP = 32  # fewer repeating values may be months or days
_SHORTEST_FRAME = 16  # points
_MOST_KEYS = 16  # columns that are tried as the one that tells series apart
_LEAST_FILLED = 0.1  # the share of a common grid that the rows must fill


class Stack(NamedTuple):
    """Each row's place: `points` within the series `groups`."""

    groups: Codes
    points: Codes
    x: NDArray[Any] | None  # if the series share it
    lengths: NDArray[Any] | None  # if each has its own x
    length: int  # otherwise


def codes_of(values: NDArray[Any]) -> tuple[Codes, Codes]:
    """Number the distinct values in order of appearance. Return the first row of each, too."""
    changes = values[1:] != values[:-1]
    if 1 < values.size > 4 * np.count_nonzero(changes) + 4:  # long runs need no sort
        starts = np.flatnonzero(np.append(True, changes)).astype(np.int32)
        codes, firsts = codes_of(values[starts])
        return np.repeat(codes, np.diff(starts, append=values.size)), starts[firsts]
    period = int((values[1:] == values[0]).argmax()) + 1 if values.size > 1 else 1
    if period > 1 and values.size % period == 0 and (values[period:] == values[:-period]).all():
        codes, firsts = codes_of(values[:period])
        return np.tile(codes, values.size // period), firsts
    distinct = np.unique(values)
    codes = np.searchsorted(distinct, values).astype(np.int32)
    firsts = np.empty(distinct.size, np.int32)
    firsts[codes[::-1]] = np.arange(codes.size, dtype=np.int32)[::-1]
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[codes], firsts[order]


def label_codes(table: Table, column: int) -> Codes:
    """Number a column's distinct cells by their text, so that 7 and 007 stay apart."""
    seen: dict[str, int] = {}
    parts = []
    for codes, cells in table.coded(column):
        for cell in dict.fromkeys(cells):
            seen.setdefault(cell, len(seen))
        parts.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells))[codes])
    return codes_of(np.concatenate(parts))[0]


def _joined(first: Codes, second: Codes) -> NDArray[Any]:
    span = int(second.max()) + 1
    joined: Any = first.astype(np.int32 if (int(first.max()) + 1) * span < 2**31 else np.int64)
    joined *= span
    joined += second
    return np.asarray(joined)


def _all_differ(joined: NDArray[Any]) -> bool:
    if (joined[1:] > joined[:-1]).all():
        return True
    joined.sort()
    return bool((joined[1:] != joined[:-1]).all())


def map_codes(table: Table, keys: Sequence[int]) -> tuple[Codes, tuple[int, ...]]:
    """Number a map's positions. Two stage axes that form a full grid give it its shape."""
    each = [codes_of(table.values(k))[0] for k in keys]
    joined = each[0]
    for codes in each[1:]:
        joined = _joined(joined, codes)
    sizes, (groups, firsts) = tuple(int(codes.max()) + 1 for codes in each), codes_of(joined)
    if len(keys) == 2 and math.prod(sizes) == firsts.size:
        return joined, sizes
    return groups, (firsts.size,)


def is_long_form(table: Table, x: int) -> bool:
    """Tell whether the columns before `x` are stage positions, each with the same values of x."""
    if not 1 <= x < min(4, table.width - 1) or set(table.kinds[: x + 1]) != {Kind.NUMBER}:
        return False
    if any(is_spectral_name(table.name(k)) for k in range(x)) > is_spectral_name(table.name(x)):
        return False
    if x not in table.maps:
        table.maps[x] = not is_ordered(table.values(0)) and _repeats_x(table, x)
    return table.maps[x]


def _repeats_x(table: Table, x: int) -> bool:
    points, firsts = codes_of(table.values(x))
    is_named = is_spectral_name(table.name(x)) or table.options.x_column is not None
    if not (firsts.size >= _SHORTEST_MAP or x > 1 or is_named):
        return False
    if not 2 < firsts.size < table.height or table.height % firsts.size:
        return False
    groups, shape = map_codes(table, range(x))
    return math.prod(shape) * firsts.size == table.height and _all_differ(_joined(groups, points))


def frames_in(table: Table, column: int, x: NDArray[Any]) -> int:
    """Count the runs through the very same x, as a camera's frames are. Refuse other stacks."""
    if is_ordered(x):
        return 1
    points, firsts = codes_of(x)
    is_given, in_order = table.options.x_column is not None, is_ordered(x, 0.999)
    repeats = firsts.size <= 0.6 * x.size
    if in_order and (is_given or not repeats):  # replicates, which are merged
        return 1

    def tells_apart(key: int) -> bool:
        is_number = table.kinds[key] is Kind.NUMBER
        codes = codes_of(table.values(key))[0] if is_number else label_codes(table, key)
        if codes.size != x.size or not 0 < codes.max() < x.size / 3:
            return False
        if repeats and _all_differ(_joined(codes, points)):
            return True
        # Series with their own x show by x starting again just where a label changes.
        same = np.diff(codes) == 0
        return not in_order and (~same).sum() == codes.max() and _one_way(x, same)

    keys = [k for k in range(min(table.width, _MOST_KEYS)) if k != column and tells_apart(k)]
    frames, rest = divmod(table.height, firsts.size)
    if (
        not (keys or is_given or rest)
        and x.size == table.height
        and firsts.size >= _SHORTEST_FRAME
        and is_ordered(x[: firsts.size])
        and (x.reshape(frames, -1) == x[: firsts.size]).all()
    ):
        return frames
    if not keys and not is_given and (turns := turns_of(x)).size:
        line = table.lines.numbers[np.isfinite(table.values(column)).argmax() + turns[0]]
        raise UnreadableError(
            f"x (column {column} {table.name(column)!r}) turns back after line {line}; pass "
            f"--x-column {column} to merge the sweeps into one series, or number them in a column "
            "and pass --group-column to smooth each by itself"
        )
    if (keys or (repeats and not is_given)) and (keys or not in_order):
        hint = f"--group-column {table.name(keys[0]) or keys[0]}" if keys else "--group-column"
        raise UnreadableError(
            f"x (column {column} {table.name(column)!r}) repeats or starts again, so the table "
            f"seems to stack several series; pass {hint} to smooth each by itself, "
            "or check --x-column"
        )
    return 1


def _one_way(x: NDArray[Any], among: NDArray[np.bool_]) -> bool:
    return bool((x[1:] >= x[:-1])[among].all() or (x[1:] <= x[:-1])[among].all())


def stack(groups: Codes, x: NDArray[Any] | None) -> Stack:
    """Put the series on the union of their x if they share most of it, and else each on its own."""
    lengths = np.bincount(groups)
    if x is not None and (lengths.size == 1 or _mostly_repeats(x)):
        points, firsts = codes_of(x)
        if not _all_differ(_joined(groups, points)):
            # Rows that repeat an x within a group get points of their own, which smoothing merges.
            pairs = _joined(points, _ranks(_joined(groups, points)))
            found = np.unique(pairs, return_index=True, return_inverse=True)
            firsts, points = found[1].astype(np.int32), found[2].astype(np.int32)
        if groups.size >= _LEAST_FILLED * lengths.size * firsts.size:
            return Stack(groups, points, x[firsts], None, firsts.size)
    if x is None and groups.size >= _LEAST_FILLED * lengths.size * lengths.max():
        return Stack(groups, _ranks(groups), None, None, int(lengths.max()))
    return Stack(groups, _ranks(groups), None, lengths, 0)


def _mostly_repeats(x: NDArray[Any]) -> bool:
    ordered = np.sort(x)
    same = ordered[1:] == ordered[:-1]
    return bool(2 * np.count_nonzero(np.append(same, False) | np.append(False, same)) > x.size)


def _ranks(keys: NDArray[Any]) -> Codes:
    """Return how many earlier rows have each row's key."""
    if (keys[1:] < keys[:-1]).any():
        order, ranks = np.argsort(keys, kind="stable"), np.empty(keys.size, np.int32)
        ranks[order] = _ranks(keys[order])
        return ranks
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])).astype(np.int32)
    return np.arange(keys.size, dtype=np.int32) - np.repeat(
        starts, np.diff(starts, append=keys.size)
    )
