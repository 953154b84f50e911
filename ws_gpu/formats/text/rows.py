"""Tell the rows of data from titles, headers and footers, and one table from the next."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..evidence import is_ordered
from ..names import is_spectral_name, is_spectral_unit, is_time_name, numbered
from ..options import UnreadableError
from ..uncertainty import power_of
from .cells import Kind, as_numbers, kind_of, proven_decimals
from .dialect import SPACE, split
from .scan import Scan

_UNIT = re.compile(
    r"^-?$|^[\[(]|[/%°]|\b([nµumck]?(m|s|hz|ev|v)|min|a\.? ?u|arb|counts?|cts|cps|ppm|deg|cm-1)\b"
    r"|^(microns?|angstroms?|[mµu]?jy|none|adu)$|(\b|\d)ergs?\b",
    re.IGNORECASE,
)
_SECTION = re.compile(r"\[[^\[\]\t,;]*\]|<+[^<>\t,;]*>+")  # a title, such as [Data 1]
_FORTRAN = re.compile(r"[\d\s]*\((?=.*[FEGD]\d+\.\d)[\dFEGDIXP.,()\s]+\)\s*", re.IGNORECASE)
_LONGEST_UNIT = 6  # characters; a longer cell may be a name with its unit
_STRAY = 3  # the most rows of numbers that a header or a footer may hold
_POSITIONS = 3  # the most columns before a map's x


class Rows:
    """Finds the data among a scan's lines. A doubtful row is an error, never dropped."""

    def __init__(self, scan: Scan) -> None:
        self.scan, self.kinds, self.width = scan, scan.dialect.kinds, scan.dialect.width
        typed = [k for k, kind in enumerate(self.kinds) if kind in (Kind.NUMBER, Kind.DATE)]
        if not typed:
            raise UnreadableError("found no column of numbers")
        self.lead, self.clean = typed[0], scan.fits.copy()
        for position, cells in scan.odd.items():
            may_be_short = len(cells) < self.width and scan.dialect.separator != SPACE
            self.clean[position] &= scan.full[position] or may_be_short
        self.solid = np.arange(len(scan.lines), dtype=np.int32)[
            self.clean & scan.valued & scan.full
        ]
        if not self.solid.size:
            raise UnreadableError("found no row of numbers")
        self.faulty = np.flatnonzero(~self.clean)

    def tables(self, part_at_gaps: bool) -> list[slice | NDArray[Any]]:
        """Return the positions of each table's rows."""
        cuts = np.unique(np.searchsorted(self.solid, self.faulty.astype(np.int32)))
        runs = [run for run in np.split(self.solid, cuts) if run.size]
        spans = [[int(runs[0][0]), int(runs[0][-1])]]
        for before, after in pairwise(runs):
            if self._starts_anew(before, after):
                spans.append([int(after[0]), 0])
            spans[-1][1] = int(after[-1])
        if (longest := max(last - first for first, last in spans)) >= _STRAY:
            spans = [[a, b] for a, b in spans if b - a >= min(_STRAY, longest)]
        if part_at_gaps and self.width > 1:
            spans = [part for first, last in spans for part in self._parted(first, last)]
        floors = [0, *(last + 1 for _, last in spans[:-1])]
        ceilings = [*(first for first, _ in spans[1:]), len(self.clean)]
        return [
            self._rows(*span, *ends) for span, *ends in zip(spans, floors, ceilings, strict=True)
        ]

    def _starts_anew(self, before: NDArray[Any], after: NDArray[Any]) -> bool:
        between = slice(before[-1] + 1, after[0])
        has_prose = (~self.scan.valued[between] & ~self.clean[between]).any()
        goes_on = self._continues(after[0], before[::-1]) or self._continues(before[-1], after)
        return bool(self.width > 1 and has_prose and not goes_on)

    def _parted(self, first: int, last: int) -> list[list[int]]:
        """Cut at blank lines and comments, if x starts again after each."""
        numbers = self.scan.lines.numbers[first : last + 1]
        if numbers[-1] - numbers[0] == last - first or Kind.TEXT in self.kinds:
            return [[first, last]]
        gaps = first + 1 + np.flatnonzero(np.diff(numbers) > 1)
        if self.kinds[self.lead] is Kind.DATE or gaps.size * _STRAY >= numbers.size:
            return [[first, last]]
        lead = self.scan.values[first : last + 1, self.scan.slots[self.lead]].copy()
        for position in (p for p in self.scan.odd if first <= p <= last):
            lead[position - first] = self._leading(position)
        way = np.sign(lead[1] - lead[0])
        restarts = [k for k in gaps.tolist() if way * (lead[k - first] - lead[k - first - 1]) < 0]
        edges = list(pairwise([first, *restarts, last + 1]))
        if all(b - a > _STRAY and is_ordered(lead[a - first : b - first]) for a, b in edges):
            return [[a, b - 1] for a, b in edges]
        return [[first, last]]

    def _leading(self, position: Any, column: int | None = None) -> float:
        cells, column = self.scan.cells(position), self.lead if column is None else column
        cell = cells[column] if column < len(cells) else ""
        if kind_of(cell) is not Kind.NUMBER:  # a mistyped number, in a row that may be data
            inside = re.search(r"-?\d+([.,]\d+)?", cell) if self.scan.valued[position] else None
            return float(inside[0].replace(",", ".")) if inside else np.nan
        mark = min(proven_decimals([cell]), default="," if "," in cell else ".")
        return float(as_numbers([cell], mark)[0])

    def _continues(self, position: Any, inner: Any) -> bool:
        """Tell whether a row's first number carries on from the rows `inner`, nearest first."""
        if self.kinds[self.lead] is Kind.DATE:
            return kind_of(self.scan.cells(position)[self.lead]) is Kind.DATE
        if len(inner) < 2:
            return False
        step = self._leading(inner[0]) - self._leading(inner[1])
        return step != 0 and 0.2 < (self._leading(position) - self._leading(inner[0])) / step < 5

    def _belongs(self, position: int, inner: range) -> bool:
        cells = self.scan.cells(position)
        if self.width == 1:  # a missing value, or a mistyped number
            is_gap = self.clean[position] and len(set(cells[0])) + 3 >= len(cells[0])
            return bool(is_gap or re.fullmatch(r"[-+<>]?\.?\d\S*", cells[0]))
        numbers, lines = [kind_of(cell) is Kind.NUMBER for cell in cells], self.scan.lines.numbers
        if position > inner[0] and lines[position] == lines[inner[0]] + 1:
            # Under a lone row, which may well be x, this is no footer such as `Average`.
            is_lone = len(inner) == 1 and len(cells) == self.width
            is_mistyped = (numbers[self.lead] or is_lone) and sum(numbers) > max(3, self.width / 2)
            if is_mistyped or (self.clean[position] and sum(numbers) > 1):
                return True
        if position < inner[0] and position > 0 and sum(numbers) > max(3, self.width / 2):
            # Under a row of names, numbers in no order are no second header.
            above = self.scan.odd.get(position - 1, [])
            is_named = (
                sum(map(bool, above)) >= self.width - 1 and not self.scan.valued[position - 1]
            )
            if is_named and numbered(cells) is None:
                return True
        return self._continues(position, inner) or self._keeps_step(position, inner, numbers)

    def _keeps_step(self, position: int, inner: range, numbers: list[bool]) -> bool:
        """Tell a row with one mistyped cell by a later column, as where positions precede x."""
        if len(inner) < 2 or len(numbers) != self.width or numbers.count(False) != 1:
            return False
        for k in (k for k in range(1, min(self.width, _POSITIONS + 1)) if numbers[k]):
            here, near, far = (self._leading(row, k) for row in (position, *inner))
            if abs(here - 2 * near + far) < 0.02 * abs(near - far):
                return True
        return False

    def _rows(self, first: int, last: int, floor: int, ceiling: int) -> slice | NDArray[Any]:
        solid = first, last
        while first > floor and self._belongs(first - 1, range(first, min(first + 2, last + 1))):
            first -= 1
        while last + 1 < ceiling and self._belongs(
            last + 1, range(last, max(last - 2, first - 1), -1)
        ):
            last += 1
        inside = self.faulty[(self.faulty >= first) & (self.faulty <= last)].tolist()
        for position in inside:
            is_remark = not self.scan.valued[position] and solid[0] < position < solid[1]
            if self.width == 1 or not is_remark:
                raise UnreadableError(self._fault(position))
        return (
            first + np.flatnonzero(self.clean[first : last + 1])
            if inside
            else slice(first, last + 1)
        )

    def _fault(self, position: int) -> str:
        where, cells = f"line {self.scan.lines.numbers[position]}", self.scan.odd[position]
        for cell, expected in zip(cells, self.kinds, strict=False):
            if expected is not Kind.TEXT and kind_of(cell) not in (
                Kind.MISSING,
                expected or Kind.NUMBER,
            ):
                kind = "date" if expected is Kind.DATE else "number"
                remedy = "correct it, or write NaN for a missing value"
                return f"{where}: {cell[:40]!r} is not a {kind}; {remedy}"
        return f"{where} has {len(cells)} cells where the table has {self.width}; correct it"


def header_rows(texts: list[str], separator: str, width: int) -> list[list[str]]:
    """Return the rows just above the data that have a cell for each column."""
    found: list[list[str]] = []
    for text in reversed(texts):
        if not text.strip("-=_+|,; \t"):  # an underline
            continue
        if _FORTRAN.fullmatch(text):  # it says how the numbers are spelt, and names nothing
            break
        if width > 1 and _SECTION.fullmatch(text.strip(" \t,;")):
            break
        row = _header_cells(text, separator, width, leniently=not found)
        if row is not None and width > 2 and not found and not any(row[1:]):  # a subtitle
            continue
        if row is None or (width > 1 and not any(row[1:])):
            break
        found.insert(0, row)
    return found[-1:] if separator == SPACE or width == 1 else found


def names_and_units(rows: list[list[str]]) -> list[list[str]]:
    """Return the row of names, and a row of units if one follows it."""
    if len(rows) < 2:
        return rows
    known = [cell for cell in rows[-1] if _UNIT.search(cell)]
    bare = sum(0 < len(cell) <= _LONGEST_UNIT for cell in known)
    is_mostly = 2 * bare > len(rows[-1]) and all(rows[-2])  # beside a unit that is not known
    is_under_x = is_spectral_name(rows[-2][0]) and all(rows[-2]) and _is_unit_of_x(rows[-1][0])
    return rows[-2:] if len(known) == len(rows[-1]) or is_mostly or is_under_x else rows[-1:]


def _is_unit_of_x(cell: str) -> bool:
    return is_spectral_unit(cell) or cell.lower() in ("micron", "microns", "um", "µm")


def _is_bare_unit(cell: str) -> bool:
    return bool(_UNIT.search(cell)) and (len(cell) <= _LONGEST_UNIT or cell[0] in "[(")


def with_names_above(units: list[str], text: str, separator: str) -> list[list[str]]:
    """Put the line before a row of units on top of it, if it names an x. A title does not."""
    rows = [*header_in_comment(text, separator, len(units)), units]
    is_certain = all(cell and _is_bare_unit(cell) for cell in units)
    if is_certain and not rows[1:] and separator != SPACE:  # a name may be left without a column
        rows = [row[:-1] for row in header_in_comment(text, separator, len(units) + 1)] + rows
    names = rows[0] if is_certain else rows[0][:2]
    names_x = any(is_spectral_name(name) or is_time_name(name) for name in names)
    is_hidden = any(map(power_of, units))  # the lower row has names that matter
    return names_and_units(rows) if names_x and not is_hidden else [units]


def header_in_comment(text: str, separator: str, width: int) -> list[list[str]]:
    """Take a comment for the columns' names, unless it reads as a setting."""
    if "=" in text.partition(separator or "\n")[0] or (
        text.lstrip().startswith("##") and "=" in text
    ):
        return []
    text = re.sub(r"^[\s#%/!;]+", "", text)
    rows = [] if re.match(r"[^\t,;]*:(\s|$)", text) else header_rows([text], separator, width)
    if rows and separator not in text:  # words, beside data that are not split at spaces
        return rows if separator in (SPACE, "\t") or "\t" in text else []
    return [[cell.lstrip("#") or cell for cell in row] for row in rows]


def _header_cells(text: str, separator: str, width: int, leniently: bool) -> list[str] | None:
    """Split a line into one cell per column, if that can be done."""
    attempts = [split(text, separator)]
    if leniently and separator == "\t":  # tabs may be doubled to line the names up
        attempts.append([cell for cell in attempts[0] if cell])
    if leniently and separator in (SPACE, ","):  # names may hold spaces, or be set apart by them
        attempts += [re.split(r"\s{2,}|\t", text.strip()), split(text, SPACE)]
        attempts.append(re.split(r"\s+(?![(\[])", text.strip()))  # a unit goes with its name
    for row in attempts:
        if len(row) >= width and not any(row[width:]):
            return row[:width]
    if len(attempts[0]) == width - 1 > 1:  # R names no first column
        return ["", *attempts[0]] if leniently else None
    return None
