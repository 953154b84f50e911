"""Find the rows of data among titles, headers and footers, and type their columns."""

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
from .dialect import SPACE, Line, find_separator, separate_comments, split

_STRAY = 3  # the most rows of numbers that a header or a footer may hold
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
        numeric = [column for column, kind in zip(self.cells, self.kinds, strict=True) if kind is Kind.NUMBER]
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
            named = [k for k in range(count) if fold(wanted.strip()) in (fold(self.name(k)), fold(self.label(k)))]
            if len(named) > 1:
                raise UnreadableError(f"columns {named} are all named {wanted!r}; give {option} a number")
            if named:
                return named[0]
        if re.fullmatch(r"-?\d+", str(wanted)) and -count <= int(wanted) < count:
            return int(wanted) % count
        listing = ", ".join(f"{k}: {self.name(k)!r}" if self.name(k) else str(k) for k in range(min(count, 20)))
        raise UnreadableError(f"{option} is {wanted!r}, but the columns are {listing}")

    def values(self, column: int) -> NDArray[Any]:
        if self.kinds[column] is Kind.TEXT:
            raise UnreadableError(f"column {column} {self.name(column)!r} holds text, not numbers")
        if column not in self._values:
            dated = self.kinds[column] is Kind.DATE
            cells = self.cells[column]
            self._values[column] = as_dates(cells, self.options.date_order) if dated else self.numbers(cells)
        return self._values[column]

    def numbers(self, cells: list[str]) -> NDArray[np.float64]:
        distinct = set(cells)
        marks = proven_decimals(distinct) or self._marks
        return as_numbers(cells, self.options.decimal or (min(marks) if len(marks) == 1 else self._usual_mark(distinct)))

    def _usual_mark(self, cells: set[str]) -> str:
        """Decide what `1,234` or `1.234` means when no cell proves it."""
        numbers = sorted(cell for cell in cells if kind_of(cell) is Kind.NUMBER)
        commas, points = ([cell for cell in numbers if mark in cell] for mark in ",.")
        plain = [cell for cell in numbers if cell.lstrip("-+").isdigit()]
        could_group = bool(plain) and all(abs(int(cell)) < 1000 for cell in plain)
        if self.separator == ";" and not (commas and points) and not (could_group and points):
            return "," if commas else "."
        if commas or (points and self.separator == ";"):
            raise UnreadableError(f"the mark in {(commas or points)[0]!r} may be decimal or group thousands; pass --decimal")
        return "."


def find_table(text: str, options: Options) -> Table:
    lines, comments = separate_comments(text)
    if not lines:
        raise UnreadableError("found no table of numbers")
    separator, kind = find_separator(lines, options.decimal), cache(kind_of)
    rows = [split(line.text, separator) for line in lines]
    counts = Counter(len(row) for row in rows[len(rows) // 3 :] if any(kind(c) in (Kind.NUMBER, Kind.DATE) for c in row))
    # Editors strip the tabs before empty last cells.
    width = max(counts) if separator == "\t" else max(counts, key=lambda size: (counts[size], size))
    sizes = np.array([len(row) for row in rows])
    for position in np.flatnonzero(sizes != width):
        row = rows[position]
        sizes[position] = width if not any(row[width:]) and len(row) > width else len(row)
        rows[position] = (row + [""] * width)[:width]
    grid = np.array([kind(cell) for row in rows for cell in row], np.uint8).reshape(-1, width)
    kinds = [_column_kind(column) for column in grid[len(rows) // 3 :][sizes[len(rows) // 3 :] == width].T]
    chosen = _data_rows(lines, rows, grid, kinds, sizes, separator)
    if sizes[-1] < width and chosen[-1] == len(rows) - 1 and not text.endswith("\n") and separator != "\t":
        raise UnreadableError(f"truncated: line {lines[-1].number} stops in the middle of a row")

    first = int(chosen[0])
    above = [line for line in comments if line.number < lines[first].number][-1:]
    headers = _headers(lines[max(0, first - 3) : first], separator, width) or _headers(above, separator, width)
    cells = [list(column) for column in zip(*(rows[k] for k in chosen), strict=True)]
    kinds = [Kind.NUMBER if kind is Kind.MISSING else kind for kind in kinds]
    while len(cells) > 1 and not any(cells[-1]) and not any(row[len(cells) - 1] for row in headers):
        del cells[-1], kinds[-1]
    for k in reversed(range(len(cells) - 1)):  # a date and a time in cells of their own
        if kinds[k] is kinds[k + 1] is Kind.DATE and TIME.fullmatch(cells[k + 1][0]) and ":" not in cells[k][0]:
            cells[k] = [f"{day} {time}".strip() for day, time in zip(cells[k], cells[k + 1], strict=True)]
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


def _data_rows(
    lines: list[Line], rows: list[list[str]], grid: NDArray[np.uint8], kinds: list[Kind], sizes: NDArray[Any], separator: str,
) -> NDArray[np.intp]:  # fmt: skip
    """Return the positions of the rows of data. A doubtful row is an error, never dropped."""
    width, expected = len(kinds), np.array([Kind.NUMBER if kind is Kind.MISSING else kind for kind in kinds])
    typed = [k for k, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.DATE)]
    if not typed:
        raise UnreadableError("found no column of numbers")
    fits = (grid == expected) | (grid == Kind.MISSING) | (expected == Kind.TEXT)
    valued, lead = (grid[:, typed] == expected[typed]).any(axis=1), typed[0]
    clean = fits.all(axis=1) & ((sizes == width) | ((sizes < width) & (separator != SPACE)))
    solid = np.flatnonzero(clean & valued & (sizes == width))
    if not solid.size:
        raise UnreadableError("found no row of numbers")

    def leading(position: Any) -> float:
        cell = rows[position][lead]
        if grid[position, lead] != Kind.NUMBER:  # a mistyped number, in a row that may be data
            inside = re.search(r"-?\d+([.,]\d+)?", cell) if valued[position] else None
            return float(inside[0].replace(",", ".")) if inside else np.nan
        return float(as_numbers([cell], min(proven_decimals([cell]), default="," if "," in cell else "."))[0])

    def continues(position: int, inner: Any) -> bool:
        """Tell whether a row's first number carries on from the rows `inner`, nearest first."""
        if kinds[lead] is Kind.DATE or len(inner) < 2:
            return bool(grid[position, lead] == Kind.DATE)
        step = leading(inner[0]) - leading(inner[1])
        return step != 0 and 0.2 < (leading(position) - leading(inner[0])) / step < 5

    prose = ~valued & ~clean
    runs = np.split(solid, np.flatnonzero(np.diff(np.cumsum(~clean)[solid])) + 1)
    while width > 1 and len(runs) > 1 and len(runs[0]) <= _STRAY < len(solid) / 2 and not continues(runs[0][-1], runs[1]):
        if not prose[runs[0][-1] : runs[1][0]].any():
            break
        del runs[0]
    while width > 1 and len(runs) > 1 and len(runs[-1]) <= _STRAY < len(solid) / 2 and not continues(runs[-1][0], runs[-2][::-1]):
        if not prose[runs[-2][-1] : runs[-1][0]].any():
            break
        del runs[-1]
    solid = np.concatenate(runs)
    first, last = int(solid[0]), int(solid[-1])

    def belongs(position: int, inner: Any) -> bool:
        if width == 1:  # a missing value, or a mistyped number
            text = rows[position][0]
            return bool(clean[position] and len(set(text)) + 3 >= len(text)) or bool(re.fullmatch(r"[-+<>]?\.?\d\S*", text))
        return continues(position, inner)

    while first > 0 and belongs(first - 1, range(first, min(first + 2, last + 1))):
        first -= 1
    while last + 1 < len(rows) and belongs(last + 1, range(last, max(last - 2, first - 1), -1)):
        last += 1
    for position in first + np.flatnonzero(~clean[first : last + 1]):
        before, after = solid[solid < position][::-1], solid[solid > position]
        remark = width > 1 and prose[position] and before.size and after.size
        if remark and (continues(after[0], before) or continues(before[0], after)):
            continue
        where = f"line {lines[position].number}"
        if remark:
            raise UnreadableError(f"{where} starts a second table; save each table in a file of its own")
        if fits[position].all():
            raise UnreadableError(f"{where} has {sizes[position]} cells where the table has {width}; correct it")
        cell = rows[position][int(np.argmin(fits[position]))]
        raise UnreadableError(f"{where}: {cell[:40]!r} is not a number; correct it, or write NaN for a missing value")
    return first + np.flatnonzero(clean[first : last + 1])


def _headers(lines: list[Line], separator: str, width: int) -> list[list[str]]:
    """Return the last lines, for as long as they have a cell for each column."""
    found: list[list[str]] = []
    for line in reversed(lines):
        if not line.text.strip("-=_+|,; \t"):
            continue
        splits = [split(line.text, separator), re.split(r"\s{2,}|\t", line.text.strip()), split(line.text, SPACE)]
        splits = [[*row, ""][:width] if not any(row[width:]) and separator and len(row) > width else row for row in splits]
        row = next((row for row in splits[: 3 if separator in (SPACE, ",") and not found else 1] if len(row) == width), None)
        if row is None and not found and len(splits[0]) == width - 1 > 1:  # R names no first column
            row = ["", *splits[0]]
        if row is None or (width > 1 and not any(row[1:])):
            break
        found.insert(0, row)
    units = len(found) > 1 and (len(set(found[-1])) < width or all(re.match(r"[\[(]|$", c) or len(c) < 9 for c in found[-1]))
    return found[-2:] if units and width > 1 and separator != SPACE else found[-1:]
