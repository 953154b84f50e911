"""Find the tables in a text."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..evidence import is_ordered
from ..options import Options, UnreadableError, choose, others
from .cells import Kind, kind_of
from .dialect import SPACE, Dialect, column_kinds, find_dialect, split
from .lines import Lines
from .rows import Rows, header_in_comment, header_rows, with_names_above
from .scan import Scan
from .table import Table

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACE: "spaces"}
_SHORTEST_OTHER = 10  # rows of a table of another width; fewer are likely settings
_WIDE = 16  # columns, which settings do not fill


def find_tables(lines: Lines, options: Options, dialect: Dialect) -> list[Table]:
    """Return the tables of this dialect, and those of other widths among the lines left over."""
    scan = Scan(lines, dialect, options.decimal)
    while (better := _revised(scan)) is not None:
        scan = Scan(lines, better, options.decimal)
    found: list[Table] = []
    for rows in Rows(scan).tables(part_at_gaps=options.group_column is None):
        floor = int(found[-1].lines.numbers[-1]) if found else int(lines.numbers[0]) - 1
        found.append(_table(scan, rows, floor, options))
    last, separator = found[-1], dialect.separator
    is_last = last.lines.numbers[-1] == len(lines.breaks) - 1  # and so has no line end
    if is_last and not scan.full[last.position(last.height - 1)] and separator != "\t":
        raise UnreadableError(
            f"truncated: line {last.lines.numbers[-1]} stops in the middle of a row"
        )
    ends = [0, *(n for table in found for n in table.lines.numbers[[0, -1]]), len(lines.breaks)]
    for after, before in list(pairwise(ends))[::2]:
        start, stop = np.searchsorted(lines.numbers, np.array([after + 1, before], np.int32))
        if stop - start >= _SHORTEST_OTHER:
            found += _other_tables(lines.only(slice(start, stop)), options, separator)
    return sorted(found, key=lambda table: table.lines.numbers[0])


def pick(tables: Sequence[Table], options: Options) -> tuple[Table, tuple[str, ...]]:
    """Choose by `key`, and name the rest. Small tables, such as a list of peaks, come last."""
    largest = max(tables, key=lambda table: table.height * table.width)
    rivals = [
        table
        for table in tables
        if table.scan is largest.scan
        or 10 * table.height * table.width >= largest.height * largest.width
    ]
    ordered = rivals + [table for table in tables if table not in rivals]
    titles = [table.title or f"the table at line {table.lines.numbers[0]}" for table in ordered]
    titles = [
        f"{t.height} x {t.width} at line {t.lines.numbers[0]}" if titles.count(title) > 1 else title
        for title, t in zip(titles, ordered, strict=True)
    ]
    chosen = choose(titles, options.key, range(len(rivals)))
    table = ordered[chosen]
    notes = (f"table {titles[chosen]!r}",) * bool(ordered[1:]) + table.notes
    return replace(table, notes=notes), others(titles, chosen)


def _other_tables(lines: Lines, options: Options, separator: str) -> list[Table]:
    with contextlib.suppress(UnreadableError):  # these are notes, unless they prove otherwise
        found = find_tables(lines, options, find_dialect(lines, options.decimal, separator))
        return [
            table
            for table in found
            if (table.height >= _SHORTEST_OTHER or (table.height > 2 and table.width >= _WIDE))
            and table.kinds.count(Kind.NUMBER) > 1
            and is_ordered(table.values(table.kinds.index(Kind.NUMBER)))
        ]
    return []


def _revised(scan: Scan) -> Dialect | None:
    """Correct the dialect by the rows that its sample missed, if any call for it."""
    dialect, solid = scan.dialect, scan.fits & scan.full & scan.valued
    numbers = scan.lines.numbers

    def is_among_data(position: int) -> bool:
        return any(
            0 <= other < len(solid)
            and solid[other]
            and abs(numbers[other] - numbers[position]) == 1
            for other in (position - 1, position + 1)
        )

    near = {p: cells for p, cells in scan.odd.items() if scan.valued[p] and is_among_data(p)}
    # Editors strip the tabs before empty last cells.
    wider = [c for p, c in near.items() if len(c) > dialect.width and scan.fits[p]]
    if wider and dialect.separator == "\t":
        return dialect._replace(kinds=(*dialect.kinds, *column_kinds(wider)[dialect.width :]))
    empty = [k for k, kind in enumerate(dialect.kinds) if kind is Kind.MISSING]
    rows = [[cells[k] for k in empty] for p, cells in near.items() if scan.full[p]]
    kinds = list(dialect.kinds)
    for column, kind in zip(empty, column_kinds(rows), strict=False):
        if (
            kind in (Kind.TEXT, Kind.DATE)
            and np.isnan(scan.values[: len(solid), scan.slots[column]]).all()
        ):
            kinds[column] = kind
    return None if tuple(kinds) == dialect.kinds else dialect._replace(kinds=tuple(kinds))


def _table(scan: Scan, rows: Any, floor: int, options: Options) -> Table:
    """Make a table of these rows. Its header and title come after line number `floor`."""
    separator, kinds = scan.dialect.separator, [kind or Kind.NUMBER for kind in scan.dialect.kinds]
    table = Table(scan, rows, kinds, [], options)
    numbers, first = table.lines.numbers, table.position(0)
    before = [
        scan.lines[k] for k in range(max(0, first - 50), first) if scan.lines.numbers[k] > floor
    ]
    comments = [scan.lines.line(number) for number in scan.comments if floor < number < numbers[0]]
    # A separator at the end of each row makes a column of nothing.
    filled = len(kinds)
    while filled > 1 and _is_empty(table, filled - 1):
        filled -= 1
    above: list[list[str]] = []
    names = split(before[-1], separator) if before else []
    # A header that only lacks that separator must not pass for R's, which lacks its first name.
    for width in [filled] if len(names) == filled and names[-1] else [len(kinds), filled]:
        above = above or header_rows(before[-3:], separator, width)
    for width in (filled, len(kinds)) if comments else ():
        above = above or header_in_comment(comments[-1], separator, width)
    if len(above) == 1 and len(above[0]) > 1:
        texts = [scan.lines.line(n) for n in range(max(floor + 1, numbers[0] - 4), numbers[0])]
        if (texts := [text for text in texts if text.strip("#-=_+|,; \t\r")])[1:]:
            above = with_names_above(above[0], texts[-2], separator)
    width = len(above[0]) if above else filled
    while width > filled and not any(row[width - 1] for row in above):
        width -= 1
    note = f"data on lines {numbers[0]} to {numbers[-1]}"
    note += f", split at {_SEPARATOR_NAMES[separator]}" if separator else ""
    if skipped := numbers[-1] - numbers[0] + 1 - len(numbers):
        note += f"; {skipped} blank or comment line(s) among them skipped"
    loose = [
        text.strip(' \t,;#%"') for text in (*before[: max(0, len(before) - len(above))], *comments)
    ]
    sections = [text[1:-1] for text in loose if text.startswith("[") and text.endswith("]")]
    title = [*loose[:1], *sections][-1:]
    above = [row[:width] for row in above]
    return Table(scan, rows, kinds[:width], above, options, "".join(title)[:80], (note,))


def _is_empty(table: Table, column: int) -> bool:
    scan = table.scan
    if scan.dialect.kinds[column] is not Kind.MISSING or table.row(0)[column]:
        return False
    odd = (cells[column] for p, cells in scan.odd.items() if cells[column:] and scan.fits[p])
    nothing_read = np.isnan(scan.values[table.rows, scan.slots[column]]).all()
    return bool(nothing_read) and all(kind_of(cell) is Kind.MISSING for cell in odd)
