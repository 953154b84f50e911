"""Turn text into a table of named and typed columns."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import Column, Options, UnreadableError
from .cells import TIME, Kind, as_dates, as_numbers, kind_of, proven_decimals
from .dialect import SPACE, find_separator, separate_comments, split
from .rows import data_rows, header_rows

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACE: "spaces"}


@dataclass
class Table:
    headers: list[list[str]]  # the rows just above the data, a cell to a column
    cells: list[list[str]]  # by column
    kinds: list[Kind]
    lines: list[int]
    separator: str
    options: Options
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        numeric = [
            column
            for column, kind in zip(self.cells, self.kinds, strict=True)
            if kind is Kind.NUMBER
        ]
        self._marks = set().union(*(proven_decimals(set(column)) for column in numeric))
        self._values: dict[int, NDArray[Any]] = {}

    def name(self, column: int) -> str:
        return self.headers[0][column] if self.headers else ""

    def label(self, column: int) -> str:
        """Return the name, with the unit from a second header row."""
        units = [row[column].strip("[]()") for row in self.headers[1:] if row[column]]
        return self.name(column) + "".join(f" ({unit})" for unit in units[:1])

    def find(self, wanted: Column, option: str) -> int:
        """Return the column with this name, or else this zero-based number."""
        count = len(self.cells)
        for fold in (str, str.casefold) if isinstance(wanted, str) else ():
            named = [
                k
                for k in range(count)
                if fold(str(wanted).strip()) in (fold(self.name(k)), fold(self.label(k)))
            ]
            if len(named) > 1:
                raise UnreadableError(
                    f"columns {named} are all named {wanted!r}; give {option} a number"
                )
            if named:
                return named[0]
        if re.fullmatch(r"-?\d+", str(wanted)) and -count <= int(wanted) < count:
            return int(wanted) % count
        listing = ", ".join(
            f"{k}: {self.name(k)!r}" if self.name(k) else str(k) for k in range(min(count, 20))
        )
        raise UnreadableError(f"{option} is {wanted!r}, but the columns are {listing}")

    def values(self, column: int) -> NDArray[Any]:
        if self.kinds[column] is Kind.TEXT:
            raise UnreadableError(f"column {column} {self.name(column)!r} holds text, not numbers")
        if column not in self._values:
            dated = self.kinds[column] is Kind.DATE
            cells = self.cells[column]
            self._values[column] = (
                as_dates(cells, self.options.date_order) if dated else self.numbers(cells)
            )
        return self._values[column]

    def numbers(self, cells: list[str]) -> NDArray[np.float64]:
        distinct = set(cells)
        marks = proven_decimals(distinct) or self._marks
        return as_numbers(
            cells,
            self.options.decimal or (min(marks) if len(marks) == 1 else self._usual_mark(distinct)),
        )

    def _usual_mark(self, cells: set[str]) -> str:
        """Decide what `1,234` or `1.234` means when no cell proves it."""
        numbers = sorted(cell for cell in cells if kind_of(cell) is Kind.NUMBER)
        commas, points = ([cell for cell in numbers if mark in cell] for mark in ",.")
        plain = [cell for cell in numbers if cell.lstrip("-+").isdigit()]
        could_group = bool(plain) and all(abs(int(cell)) < 1000 for cell in plain)
        if self.separator == ";" and not (commas and points) and not (could_group and points):
            return "," if commas else "."
        if commas or (points and self.separator == ";"):
            raise UnreadableError(
                f"the mark in {(commas or points)[0]!r} may be decimal or group thousands; "
                "pass --decimal"
            )
        return "."


def find_table(text: str, options: Options) -> Table:
    lines, comments = separate_comments(text)
    if not lines:
        raise UnreadableError("found no table of numbers")
    separator, kind = find_separator(lines, options.decimal), cache(kind_of)
    rows = [split(line.text, separator) for line in lines]
    counts = Counter(
        len(row)
        for row in rows[len(rows) // 3 :]
        if any(kind(c) in (Kind.NUMBER, Kind.DATE) for c in row)
    )
    # Editors strip the tabs before empty last cells.
    width = max(counts) if separator == "\t" else max(counts, key=lambda size: (counts[size], size))
    sizes = np.array([len(row) for row in rows])
    for position in np.flatnonzero(sizes != width):
        row = rows[position]
        sizes[position] = width if not any(row[width:]) and len(row) > width else len(row)
        rows[position] = (row + [""] * width)[:width]
    grid = np.array([kind(cell) for row in rows for cell in row], np.uint8).reshape(-1, width)
    kinds = [
        _column_kind(column)
        for column in grid[len(rows) // 3 :][sizes[len(rows) // 3 :] == width].T
    ]
    chosen = data_rows(lines, rows, grid, kinds, sizes, separator)
    if (
        sizes[-1] < width
        and chosen[-1] == len(rows) - 1
        and not text.endswith("\n")
        and separator != "\t"
    ):
        raise UnreadableError(f"truncated: line {lines[-1].number} stops in the middle of a row")

    first = int(chosen[0])
    above = [line for line in comments if line.number < lines[first].number][-1:]
    headers = header_rows(lines[max(0, first - 3) : first], separator, width) or header_rows(
        above, separator, width
    )
    cells = [list(column) for column in zip(*(rows[k] for k in chosen), strict=True)]
    kinds = [Kind.NUMBER if kind is Kind.MISSING else kind for kind in kinds]
    while len(cells) > 1 and not any(cells[-1]) and not any(row[len(cells) - 1] for row in headers):
        del cells[-1], kinds[-1]
    for k in reversed(range(len(cells) - 1)):  # a date and a time in cells of their own
        if (
            kinds[k] is kinds[k + 1] is Kind.DATE
            and TIME.fullmatch(cells[k + 1][0])
            and ":" not in cells[k][0]
        ):
            cells[k] = [
                f"{day} {time}".strip() for day, time in zip(cells[k], cells[k + 1], strict=True)
            ]
    numbers = [lines[k].number for k in chosen]
    note = f"data on lines {numbers[0]} to {numbers[-1]}"
    note += f", split at {_SEPARATOR_NAMES[separator]}" if separator else ""
    if skipped := numbers[-1] - numbers[0] + 1 - len(numbers):
        note += f"; {skipped} blank or comment line(s) among them skipped"
    return Table(headers, cells, kinds, numbers, separator, options, [note])


def _column_kind(kinds: NDArray[np.uint8]) -> Kind:
    counts = np.bincount(kinds, minlength=len(Kind))
    counts[Kind.MISSING] = 0
    return Kind(int(counts.argmax()))
