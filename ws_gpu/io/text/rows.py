"""Tell the rows of data from titles, headers and footers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import UnreadableError
from .cells import Kind, as_numbers, proven_decimals
from .dialect import SPACE, Line, split

_UNIT = re.compile(
    r"^$|^[\[(]|[/%°]|\b([nµumck]?(m|s|hz|ev|v)|a\.? ?u|arb|counts?|cts|cps|ppm|deg|cm-1)\b",
    re.IGNORECASE,
)
_STRAY = 3  # the most rows of numbers that a header or a footer may hold


def data_rows(
    lines: list[Line],
    rows: list[list[str]],
    grid: NDArray[np.uint8],
    kinds: list[Kind],
    sizes: NDArray[Any],
    separator: str,
) -> NDArray[np.intp]:
    """Return the positions of the rows of data. A doubtful row is an error, never dropped."""
    width = len(kinds)
    expected = np.array([Kind.NUMBER if kind is Kind.MISSING else kind for kind in kinds])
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
        return float(
            as_numbers([cell], min(proven_decimals([cell]), default="," if "," in cell else "."))[0]
        )

    def continues(position: int, inner: Any) -> bool:
        """Tell whether a row's first number carries on from the rows `inner`, nearest first."""
        if kinds[lead] is Kind.DATE or len(inner) < 2:
            return bool(grid[position, lead] == Kind.DATE)
        step = leading(inner[0]) - leading(inner[1])
        return step != 0 and 0.2 < (leading(position) - leading(inner[0])) / step < 5

    prose = ~valued & ~clean
    runs = np.split(solid, np.flatnonzero(np.diff(np.cumsum(~clean)[solid])) + 1)

    def is_stray(run: Any, neighbour: Any) -> bool:
        """Tell whether an outer run is a few numbers of a header or footer. Both run inward."""
        few = width > 1 and len(run) <= _STRAY < len(solid) / 2
        between = slice(*sorted((run[-1], neighbour[0])))
        return few and bool(prose[between].any()) and not continues(run[-1], neighbour)

    while len(runs) > 1 and is_stray(runs[0], runs[1]):
        del runs[0]
    while len(runs) > 1 and is_stray(runs[-1][::-1], runs[-2][::-1]):
        del runs[-1]
    solid = np.concatenate(runs)
    first, last = int(solid[0]), int(solid[-1])

    def belongs(position: int, inner: Any) -> bool:
        if width == 1:  # a missing value, or a mistyped number
            text = rows[position][0]
            return bool(clean[position] and len(set(text)) + 3 >= len(text)) or bool(
                re.fullmatch(r"[-+<>]?\.?\d\S*", text)
            )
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
            raise UnreadableError(
                f"{where} starts a second table; save each table in a file of its own"
            )
        if fits[position].all():
            raise UnreadableError(
                f"{where} has {sizes[position]} cells where the table has {width}; correct it"
            )
        cell = rows[position][int(np.argmin(fits[position]))]
        raise UnreadableError(
            f"{where}: {cell[:40]!r} is not a number; correct it, or write NaN for a missing value"
        )
    return first + np.flatnonzero(clean[first : last + 1])


def header_rows(lines: list[Line], separator: str, width: int) -> list[list[str]]:
    """Return the row of names above the data, and a row of units if one follows it."""
    found: list[list[str]] = []
    for line in reversed(lines):
        if not line.text.strip("-=_+|,; \t"):  # an underline
            continue
        row = _header_cells(line.text, separator, width, leniently=not found)
        if row is None or (width > 1 and not any(row[1:])):
            break
        found.insert(0, row)
    has_units = len(found) > 1 and width > 1 and all(map(_UNIT.search, found[-1]))
    return found[-2:] if has_units and separator != SPACE else found[-1:]


def _header_cells(text: str, separator: str, width: int, leniently: bool) -> list[str] | None:
    """Split a line into one cell per column, if that can be done."""
    attempts = [split(text, separator)]
    if leniently and separator in (SPACE, ","):  # names may hold spaces, or be set apart by them
        attempts += [re.split(r"\s{2,}|\t", text.strip()), split(text, SPACE)]
    for row in attempts:
        if len(row) >= width and not any(row[width:]):
            return row[:width]
    if leniently and len(attempts[0]) == width - 1 > 1:  # R names no first column
        return ["", *attempts[0]]
    return None
