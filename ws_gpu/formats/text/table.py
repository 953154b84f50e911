"""A table of named and typed columns, whose text is split only when it is asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..options import Column, Options, UnreadableError, listing
from . import bulk, dates
from .cells import TIME, Kind, as_numbers, kind_of, proven_decimals
from .dialect import split
from .lines import Lines
from .rows import names_and_units
from .scan import Scan

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # which a float would change


@dataclass(frozen=True, eq=False)
class Table:
    scan: Scan
    rows: slice | NDArray[Any]  # among the scan's lines
    kinds: list[Kind]
    above: list[list[str]]  # the rows just above the data, with a cell for each column
    options: Options
    title: str = ""
    notes: tuple[str, ...] = ()
    labels: frozenset[int] | None = None  # if the file declares which columns are labels
    _dates: dict[int, NDArray[Any]] = field(default_factory=dict, init=False)
    maps: dict[int, bool] = field(default_factory=dict, init=False)  # what `is_long_form` found
    _marks: dict[int, str] = field(default_factory=dict, init=False)

    @cached_property
    def lines(self) -> Lines:
        return self.scan.lines.only(self.rows)

    @property
    def height(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.kinds)

    @cached_property
    def headers(self) -> list[list[str]]:
        return names_and_units(self.above) if self.labels is None else self.above[:1]

    def name(self, column: int) -> str:
        return self.headers[0][column] if self.headers else ""

    def label(self, column: int) -> str:
        """Return the name, with the unit from a second header row."""
        units = [row[column].strip("[]()") for row in self.headers[1:] if row[column]]
        return self.name(column) + "".join(f" ({unit})" for unit in units[:1])

    def find(self, wanted: Column, option: str) -> int:
        """Return the column with this name, or else this zero-based number."""
        for fold in (str, str.casefold) if isinstance(wanted, str) else ():
            named = [
                k
                for k in range(self.width)
                if fold(str(wanted).strip()) in (fold(self.name(k)), fold(self.label(k)))
            ]
            if len(named) > 1:
                raise UnreadableError(
                    f"columns {named} are all named {wanted!r}; give {option} a number"
                )
            if named:
                return named[0]
        if re.fullmatch(r"-?\d+", str(wanted)) and -self.width <= int(wanted) < self.width:
            return int(wanted) % self.width
        known = (f"{k}: {self.name(k)!r}" if self.name(k) else str(k) for k in range(self.width))
        raise UnreadableError(f"{option} is {wanted!r}, but the columns are {listing(known)}")

    def position(self, row: int) -> int:
        return int(self.rows.start + row if isinstance(self.rows, slice) else self.rows[row])

    def row(self, row: int) -> list[str]:
        return self.scan.cells(self.position(row))[: self.width]

    def block(self, rows: range) -> NDArray[Any]:
        """Return the text of some rows, as (rows, columns)."""
        odd, separator = (
            set(self._odd[np.isin(self._odd, rows)].tolist()),
            self.scan.dialect.separator,
        )
        texts = zip(rows, self.lines.only(rows).text().split("\n"), strict=True)
        cells = [
            self.row(k) if k in odd else split(text, separator)[: self.width] for k, text in texts
        ]
        return np.array(cells, object)

    def with_first_row_as_header(self) -> Table:
        rows = self.rows
        rest = slice(rows.start + 1, rows.stop) if isinstance(rows, slice) else rows[1:]
        return replace(self, rows=rest, above=[self.row(0)])

    def _parts(self) -> Iterator[tuple[range, NDArray[Any], NDArray[Any]]]:
        """Yield ranges of rows, with those that were parsed in bulk and the others."""
        for rows in (range(self.height)[part] for part in self.lines.parts()):
            odd = self._odd[slice(*np.searchsorted(self._odd, [rows.start, rows.stop]))]
            yield rows, np.delete(np.arange(rows.start, rows.stop), odd - rows.start), odd

    def coded(self, column: int) -> Iterator[tuple[NDArray[Any], list[str]]]:
        """Yield a column's text in parts, each as codes and the cells that they stand for."""
        for rows, regular, odd in self._parts():
            codes, cells = np.empty(len(rows), np.int32), list[str]()
            if regular.size:
                lines = self.lines.only(regular)
                codes[regular - rows.start], cells = bulk.column(lines, self.scan.dialect, column)
            codes[odd - rows.start] = len(cells) + np.arange(odd.size)
            yield codes, cells + [self.row(row)[column] for row in odd]

    def cells(self, column: int) -> Iterator[NDArray[Any]]:
        return (np.array(cells, object)[codes] for codes, cells in self.coded(column))

    def values(self, column: int) -> NDArray[Any]:
        if self.kinds[column] is Kind.TEXT:
            raise UnreadableError(f"column {column} {self.name(column)!r} holds text, not numbers")
        if self.kinds[column] is Kind.DATE:
            return self._as_dates(column)
        self.mark(column)
        return self.scan.values[self.rows, self.scan.slots[column]]

    def matrix(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Return columns of numbers as (rows, columns), without a copy where they lie together."""
        if len(self._marks) < self.kinds.count(Kind.NUMBER) and not self._filled_in_bulk():
            for column in columns:
                self.mark(column)
        slots = [self.scan.slots[column] for column in columns]
        together = slots == list(range(slots[0], slots[-1] + 1))
        return self.scan.values[:, slice(slots[0], slots[-1] + 1) if together else slots][self.rows]

    def _filled_in_bulk(self) -> bool:
        """Fill in the odd rows at once, if each number in them is spelt as those in bulk were."""
        numeric = [k for k, kind in enumerate(self.kinds) if kind is Kind.NUMBER]
        places, slots = (
            [self.position(row) for row in self._odd],
            [self.scan.slots[k] for k in numeric],
        )
        cells = [row[k] for row in map(self.scan.cells, places) for k in numeric]
        if self.scan.mark is None or ",."[self.scan.mark == ","] in "".join(cells):
            return not places
        found = as_numbers(cells, self.scan.mark).reshape(len(places), len(slots))
        self.scan.values[np.ix_(places, slots)] = found
        self._marks.update(dict.fromkeys(numeric, self.scan.mark))
        return True

    def as_labels(self, column: int, rows: Sequence[int]) -> NDArray[Any]:
        """Return some cells of a column as numbers, unless that would change an identifier."""
        if len(rows) == self.height:
            cells = np.concatenate([*self.cells(column)])[rows]
        else:
            cells = np.array([self.row(row)[column] for row in rows], object)
        if self.kinds[column] is not Kind.NUMBER or any(map(_IDENTIFIER.fullmatch, cells)):
            return np.asarray(cells)
        return np.asarray(self.values(column)[rows])

    def has_identifiers(self, column: int) -> bool:
        """Tell whether a column of numbers starts with some that are not quantities."""
        return any(
            _IDENTIFIER.fullmatch(self.row(row)[column]) for row in range(min(self.height, 100))
        )

    def mark(self, column: int) -> str:
        """Return a column's decimal mark, and fill in its values on the lines that Python split."""
        if column not in self._marks:
            places = [self.position(row) for row in self._odd.tolist()]
            cells = [self.scan.cells(place)[column] for place in places]
            self._marks[column] = mark = self._mark_of(set(cells), column)
            self.scan.values[places, self.scan.slots[column]] = as_numbers(cells, mark)
        return self._marks[column]

    def numbers(self, cells: list[str], column: int) -> NDArray[np.float64]:
        """Read numbers from a header, as those in a column are read unless they prove otherwise."""
        marks = set() if self.options.decimal else proven_decimals(cells)
        return as_numbers(cells, min(marks) if len(marks) == 1 else self.mark(column))

    @cached_property
    def _odd(self) -> NDArray[Any]:
        """The rows that Python split."""
        places = np.fromiter(self.scan.odd, np.intp)
        if isinstance(self.rows, slice):
            inside = (places >= self.rows.start) & (places < self.rows.stop)
            return np.asarray(places[inside] - self.rows.start)
        return np.flatnonzero(np.isin(self.rows, places))

    @cached_property
    def _proven(self) -> frozenset[str]:
        rows = (self.row(row) for row in self._odd.tolist())
        numeric = [k for k, kind in enumerate(self.kinds) if kind is Kind.NUMBER]
        return self.scan.dialect.marks or frozenset(
            proven_decimals(row[k] for row in rows for k in numeric)
        )

    def _mark_of(self, cells: set[str], column: int) -> str:
        if self.options.decimal:
            return self.options.decimal
        marks, read = proven_decimals(cells), np.empty(0)
        if not any("," in cell or "." in cell for cell in cells):
            return self.scan.mark or "."
        if marks != {self.scan.mark}:
            read = np.delete(self.scan.values[self.rows, self.scan.slots[column]], self._odd)
            marks |= (
                {self.scan.mark} if self.scan.mark and marks and (read % 1 > 0).any() else set()
            )
        marks = marks or set(self._proven)
        return min(marks) if len(marks) == 1 else self._usual_mark(cells, read[np.isfinite(read)])

    def _usual_mark(self, cells: set[str], read: NDArray[Any]) -> str:
        """Decide what `1,234` or `1.234` means when no cell proves it."""
        numbers = sorted(cell for cell in cells if kind_of(cell) is Kind.NUMBER)
        commas, points = ([cell for cell in numbers if mark in cell] for mark in ",.")
        plain = np.append(read, [float(cell) for cell in numbers if cell.lstrip("-+").isdigit()])
        could_group = bool(plain.size) and (np.abs(plain) < 1000).all()
        by_semicolons = self.scan.dialect.separator == ";"
        if by_semicolons and not (commas and points) and not (could_group and points):
            return "," if commas else "."
        if commas or (points and by_semicolons):
            raise UnreadableError(
                f"the mark in {(commas or points)[0]!r} may be decimal or group thousands; "
                "pass --decimal"
            )
        return "."

    def _as_dates(self, column: int) -> NDArray[Any]:
        if column not in self._dates:
            parts, (day, time) = self._date_cells(column), [*self.row(0), ""][column : column + 2]
            if ":" not in day and TIME.fullmatch(time):  # a date and a time in cells of their own
                pairs = zip(parts, self._date_cells(column + 1), strict=True)
                parts = (np.strings.strip(a) + b" " + np.strings.strip(b) for a, b in pairs)
            in_minutes = bool(dates.IN_MINUTES.search(self.label(column)))
            self._dates[column] = dates.as_dates(parts, self.options.date_order, in_minutes)
        return self._dates[column]

    def _date_cells(self, column: int) -> Iterator[NDArray[np.bytes_]]:
        for rows, regular, odd in self._parts():
            cells = np.zeros(len(rows), f"S{dates.LONGEST}")
            if regular.size:
                lines = self.lines.only(regular)
                cells[regular - rows.start] = bulk.date_column(lines, self.scan.dialect, column)
            cells[odd - rows.start] = dates.as_bytes(self.row(row)[column] for row in odd)
            yield cells
