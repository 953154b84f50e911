"""Tell the rows of data from titles, headers and footers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import UnreadableError
from .cells import Kind, as_numbers, proven_decimals
from .dialect import SPACE, Line, split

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
    width, expected = (
        len(kinds),
        np.array([Kind.NUMBER if kind is Kind.MISSING else kind for kind in kinds]),
    )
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
    while (
        width > 1
        and len(runs) > 1
        and len(runs[0]) <= _STRAY < len(solid) / 2
        and not continues(runs[0][-1], runs[1])
    ):
        if not prose[runs[0][-1] : runs[1][0]].any():
            break
        del runs[0]
    while (
        width > 1
        and len(runs) > 1
        and len(runs[-1]) <= _STRAY < len(solid) / 2
        and not continues(runs[-1][0], runs[-2][::-1])
    ):
        if not prose[runs[-2][-1] : runs[-1][0]].any():
            break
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
    """Return the last lines, for as long as they have a cell for each column."""
    found: list[list[str]] = []
    for line in reversed(lines):
        if not line.text.strip("-=_+|,; \t"):
            continue
        splits = [
            split(line.text, separator),
            re.split(r"\s{2,}|\t", line.text.strip()),
            split(line.text, SPACE),
        ]
        splits = [
            [*row, ""][:width] if not any(row[width:]) and separator and len(row) > width else row
            for row in splits
        ]
        row = next(
            (
                row
                for row in splits[: 3 if separator in (SPACE, ",") and not found else 1]
                if len(row) == width
            ),
            None,
        )
        if row is None and not found and len(splits[0]) == width - 1 > 1:  # R names no first column
            row = ["", *splits[0]]
        if row is None or (width > 1 and not any(row[1:])):
            break
        found.insert(0, row)
    units = len(found) > 1 and (
        len(set(found[-1])) < width or all(re.match(r"[\[(]|$", c) or len(c) < 9 for c in found[-1])
    )
    return found[-2:] if units and width > 1 and separator != SPACE else found[-1:]
