"""Parse every line: the regular ones in bulk, and the rest one by one."""

from __future__ import annotations

import re

import numpy as np

from . import bulk
from .cells import Kind, kind_of
from .dialect import SPACE, Dialect, split
from .lines import Lines, is_blank, is_comment, without_remark

_FEW = 8  # lines: a part that fails is cut into this many, and this many go to Python
_MOST_SPELLINGS = 8  # of a missing value, to be known in bulk
_REMARK = re.compile(r"#[ #]|% |! |//")


class Scan:
    """The lines that are neither blank nor comments, and what each holds.

    Attributes
    ----------
    values : (lines, columns of numbers), at `slots[column]`; not yet filled in for `odd` lines
    odd : the cells of the lines that Python had to split, by position
    fits : whether each cell is missing, or of its column's kind
    valued : whether some number or date is where one belongs
    full : whether a line has the table's width
    """

    def __init__(self, lines: Lines, dialect: Dialect, decimal: str | None) -> None:
        self.dialect, kinds = dialect, dialect.kinds
        self.mark = decimal or (min(dialect.marks) if len(dialect.marks) == 1 else None)
        if self.mark is None and not dialect.marks and dialect.separator != ";":
            self.mark = "."
        numeric = [k for k, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.MISSING)]
        self.slots = {column: slot for slot, column in enumerate(numeric)}
        self.values = np.empty((len(lines), len(numeric)), order="F" if len(kinds) < 32 else "C")
        self.fits, self.valued, self.full = np.ones((3, len(lines)), bool)
        self.odd: dict[int, list[str]] = {}
        self.comments: list[int] = []  # line numbers
        self._missing: list[str] = []
        self._numbers, self._count = np.empty(len(lines), np.int32), 0
        self._take(lines.only(slice(_FEW)))  # the header would make a large part fail
        for part in (rest := lines.only(slice(_FEW, None))).parts():
            self._take(rest.only(part))
        self.lines = Lines(lines.raw, lines.breaks, self._numbers[: self._count])
        self.fits, self.valued, self.full = (
            a[: self._count] for a in (self.fits, self.valued, self.full)
        )

    def cells(self, position: int) -> list[str]:
        """Return a line's cells, padded to the table's width."""
        row = self.odd.get(position) or split(self.lines[position], self.dialect.separator)
        return row + [""] * (self.dialect.width - len(row))

    def _take(self, lines: Lines) -> None:
        if self._in_bulk(lines):
            return
        if len(lines) > _FEW:
            step = -(-len(lines) // _FEW)
            for start in range(0, len(lines), step):
                self._take(lines.only(slice(start, start + step)))
            return
        for position in range(len(lines)):
            self._by_itself(lines[position], int(lines.numbers[position]))

    def _in_bulk(self, lines: Lines) -> bool:
        # A comment could pass for a label.
        marked = lines.starting_with(b"#%!/") if self.dialect.kinds[0] is Kind.TEXT else ()
        if any(_REMARK.match(lines[position]) for position in marked):
            return False
        if (found := bulk.parse(lines, self.dialect, self.mark, self._missing)) is None:
            return False
        place, (numbers, valued) = slice(self._count, self._count + len(lines)), found
        self.values[place] = numbers
        if (present := np.isfinite(numbers)).size and present.all():
            valued = np.ones(len(lines), bool)
        else:
            self.values[place][~present] = np.nan
            valued |= present.any(axis=1)
        if any(is_blank(lines[position]) for position in np.flatnonzero(~valued)):
            return False
        self.valued[place], self._numbers[place], self._count = valued, lines.numbers, place.stop
        return True

    def _by_itself(self, text: str, number: int) -> None:
        if is_blank(text):
            return
        kinds, separator = self.dialect.kinds, self.dialect.separator
        cells = self._trimmed(split(text, separator))
        found = [kind_of(cell) for cell in cells]
        # A label may hold a # too.
        is_row = len(cells) == len(kinds) and self._all_fit(found) and Kind.NUMBER in found
        if is_comment(text) and (not is_row or _REMARK.match(text.lstrip())):
            self.comments.append(number)
            return
        if not is_row and (shorter := without_remark(text)) != text:
            cells = self._trimmed(split(shorter, separator))
            found = [kind_of(cell) for cell in cells]
        at = self._count
        self.odd[at], self._numbers[at], self._count, self.values[at] = (
            cells,
            number,
            at + 1,
            np.nan,
        )
        self.fits[at], self.full[at] = self._all_fit(found), len(cells) == len(kinds)
        self.valued[at] = any(
            kind is (expected or Kind.NUMBER) is not Kind.TEXT
            for kind, expected in zip(found, kinds, strict=False)
        )
        if Kind.MISSING in found and self.fits[at] and self.full[at]:
            spelt = text.split() if separator == SPACE else text.split(separator or "\n")
            new = {cell for cell in spelt if kind_of(cell.strip().strip('"')) is Kind.MISSING}
            self._missing = [*self._missing, *(new - {"nan", *self._missing})][:_MOST_SPELLINGS]

    def _trimmed(self, cells: list[str]) -> list[str]:
        return cells if any(cells[self.dialect.width :]) else cells[: self.dialect.width]

    def _all_fit(self, found: list[Kind]) -> bool:
        return all(
            expected is Kind.TEXT or kind in (Kind.MISSING, expected or Kind.NUMBER)
            for kind, expected in zip(found, self.dialect.kinds, strict=False)
        )
