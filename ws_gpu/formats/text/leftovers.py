"""Numbers in a text that are not the table's data: each is named, and none is dropped unsaid."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Caution
from ..names import words
from ..options import UnreadableError, listing
from .cells import Kind, kind_of
from .lines import Lines
from .table import Table

_SUMMARY = re.compile(
    r"(average|avg|mean|median|sum|total|min(imum)?|max(imum)?|sd|st ?d(ev)?|std dev|variance"
    r"|standard deviation|mittelwert|summe|moyenne)( spectrum)?"
)
_STATISTICS = (np.mean, np.median, np.sum, np.min, np.max)
_CELL = re.compile(r'[^\s;|"]+')
_SMALLEST_TABLE = 32  # numbers
_LOOKED_AT = 2000  # lines on each side of the data, and among them
_FEWEST, _COMPARED = 10, 100  # rows, whose last cells show how the last of all should be spelt


def passed_over(
    table: Table, tables: Sequence[Table], is_declared: bool = False
) -> tuple[str, ...]:
    taken = [other.lines.numbers for other in tables]
    where = table.lines, taken, table.kinds.count(Kind.NUMBER), len(table.above)
    if is_declared:  # the format says which block is the data, so the others need no warning
        return unread_numbers(*where, False) or tuple(
            f"{note}, by its format" for note in unread_numbers(*where)
        )
    return unread_numbers(*where)


def unread_numbers(
    data: Lines, taken: Sequence[NDArray[Any]], width: int, headers: int, with_blocks: bool = True
) -> tuple[Caution, ...]:
    """Name the lines that look like data but are not `taken`, nor the `headers` above the data."""
    left = np.append(False, np.diff(data.breaks) > 1)
    for part in taken:
        left[part] = False
    numbers, (first, last) = np.flatnonzero(left), data.numbers[[0, -1]]
    start, stop = np.searchsorted(numbers, [first, last])
    above = numbers[: max(0, start - headers)][-_LOOKED_AT:]
    found = [n for n in above if max(2, width) <= _count(data.line(n), 0) <= 2 * width]
    # A header may hold a line or two of settings, away from the data.
    found = found if found[2:] or (found and found[-1] == above[-1]) else []
    inside, below = numbers[start:stop][:_LOOKED_AT], numbers[stop:][:_LOOKED_AT]
    found += [n for n in inside if _count(data.line(n), 1) >= min(2, width)]
    found += [n for n in below if _is_like_data(data.line(n), width, n - last)]
    if with_blocks:
        found = sorted({*found, *_in_tables(data, above), *_in_tables(data, below)})
    where = listing(map(str, found), 5)
    return (Caution(f"the numbers on line(s) {where} are not read as data"),) * bool(found)


def _in_tables(data: Lines, numbers: NDArray[Any]) -> Iterator[int]:
    """Yield the lines of each block of numbers, of any width, that is too large for settings."""
    counts = ((int(n), _count(data.line(n), 1)) for n in numbers)
    for (_, count), group in groupby(enumerate(counts), lambda at: (at[1][0] - at[0], at[1][1])):
        run = [number for _, (number, _) in group]
        is_table = len(run) > 2 or (len(run) == 2 and count >= _SMALLEST_TABLE)
        if count > 1 and is_table and count * len(run) >= _SMALLEST_TABLE:
            yield from run


def overflows(table: Table) -> tuple[Caution, ...]:
    """A plate reader writes a word where its detector was saturated, so a peak may be cut off."""
    if b"OVRFLW" not in table.lines.raw:
        return ()
    count = table.lines.text().count("OVRFLW")
    return (Caution(f"{count} cell(s) say OVRFLW, and count as missing"),) * bool(count)


def _is_like_data(text: str, width: int, distance: int) -> bool:
    bare, labelled = _count(text, 0), _count(text, 1)
    if distance == 1:
        return bare > 0 or labelled >= max(3, width - 1)  # the word may stand for a number
    # Decimal commas double the count. A wider line belongs to a table of something else.
    return (bare >= width or labelled >= max(3, width)) and labelled <= 2 * width


def _count(text: str, most_words: int) -> int:
    """Count a line's numbers, however they are set apart, unless it has more words than this."""
    cells = _CELL.findall(text.lstrip("#%!/ "))
    cells = [part for c in cells for part in ([c] if kind_of(c) is Kind.DATE else c.split(","))]
    kinds = [kind_of(cell) for cell in cells]
    return kinds.count(Kind.NUMBER) if kinds.count(Kind.TEXT) <= most_words else 0


def without_summaries(table: Table) -> Table:
    """Leave out last rows such as `Average`, if they stand apart or do sum up the others."""
    if table.kinds[0] is not Kind.TEXT or Kind.NUMBER not in table.kinds:
        return table
    height, numbers = table.height, table.lines.numbers
    while height and _SUMMARY.fullmatch(words(table.row(height - 1)[0])):
        height -= 1
    if not 0 < height < table.height:
        return table
    is_apart = numbers[height] - numbers[height - 1] > np.diff(numbers[:height]).max(initial=1)
    if not (is_apart or _sums_up(table, height)):
        return table
    names = listing(table.row(row)[0] for row in range(height, table.height))
    note = Caution(f"left out, as a summary of the rows above line {numbers[height]}: {names}")
    rows = table.rows
    rows = slice(rows.start, rows.start + height) if isinstance(rows, slice) else rows[:height]
    return replace(table, rows=rows, notes=(*table.notes, note))


def _sums_up(table: Table, height: int) -> bool:
    values = table.matrix([k for k, kind in enumerate(table.kinds) if kind is Kind.NUMBER])
    values = values[:, np.isfinite(values).all(axis=0)]
    spread = values[int(height > 2) : height].std(axis=0)  # the first row may be x
    for data in (part for part in (values[:height], values[1:height]) if part.size):
        for expected in (statistic(data, axis=0) for statistic in _STATISTICS):
            is_near = np.abs(values[height:] - expected) <= 0.1 * spread
            if (is_near.mean(axis=1) > 0.8).any():
                return True
    return False


def check_last_row(table: Table) -> None:
    last, rows = table.lines.numbers[-1], range(table.height)[-_COMPARED:]
    if last == len(table.lines.breaks) - 1 and table.kinds[-1] is Kind.NUMBER:
        check_last_number([table.row(row)[-1] for row in rows], f"line {last} stops")


def check_last_number(cells: Sequence[str], where: str) -> None:
    """Refuse the last of a text without a last line end, if it is spelt shorter than the rest."""
    # What follows the whole part, such as .00e+00.
    *tails, tail = (
        re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", cell)).replace("-", "+")
        for cell in cells[-_COMPARED:]
    )
    # Where zeros at the end are left off, a shorter number is no sign.
    is_padded = any(re.search(r"0$|[eE]", cell) for cell in cells[-_COMPARED:-1])
    is_fixed = is_padded and len(tails) >= _FEWEST and len(set(tails)) == 1
    if is_fixed and cells[-1] and tail != tails[0] and tails[0].startswith(tail):
        raise UnreadableError(
            f"truncated: {where} in the middle of a number, {cells[-1]!r}; "
            "if it is whole, end the line"
        )
