"""Text in which the comma is both the separator and the decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..evidence import is_regular
from ..model import Caution
from ..options import UnreadableError
from .cells import Kind, proven_decimals
from .dialect import Dialect, split
from .lines import Lines

_ROW = re.compile(r" *[-+]?\d+(?:, *[-+]?\d+(?:[eE][-+]?\d+)?)+,? *")
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d*)")
_FRACTION = re.compile(r"\d+([eE][-+]?\d+)?")
_TOP = 200  # lines, in which the first row is looked for
_FEWEST, _SAMPLED = 10, 300  # rows
_REMEDY = "pass --decimal , if it is, or --decimal . if each field is a number"

Rows = Sequence[Sequence[str]]


def with_numbers_joined(
    lines: Lines, dialect: Dialect, decimal: str | None
) -> tuple[Lines, tuple[str, ...]]:
    """Return the lines with decimal points, if commas split their numbers, and a note."""
    width = dialect.kinds.count(Kind.NUMBER)
    if dialect.separator != "," or decimal == "." or dialect.marks or width < 3:
        return lines, ()
    first = next((k for k in range(min(len(lines), _TOP)) if _ROW.fullmatch(lines[k])), None)
    if first is None:
        return lines, ()
    sample = (lines[k] for k in range(first, len(lines), len(lines) // _SAMPLED + 1))
    rows = [row for row in map(_fields, filter(_ROW.fullmatch, sample)) if len(row) == width]
    names = len(_fields(lines[first - 1])) if first else 0
    if not rows or names >= width:
        return lines, ()
    is_named = 2 * names >= width
    pairs = width - names if is_named else width // 2
    # Whole numbers, such as x or counts, may stand on either side of those with fractions.
    ways = dict.fromkeys([range(width - 2 * pairs + 1, width, 2), range(1, 2 * pairs, 2)])
    if not (fitting := [way for way in ways if _fits(rows, way)]):
        return lines, ()
    way = fitting[0]
    # No number by itself is spelt 0987 or -0.
    is_shown = any(row[k - 1] == "-0" or re.match(r"0\d", row[k]) for row in rows for k in way)
    is_decimal = "," in proven_decimals(f"{row[k - 1]},{row[k]}" for row in rows for k in way)
    if decimal == "," or (is_shown and is_named and is_decimal and not fitting[1:]):
        note = "the comma is both the separator and the decimal mark"
        return _joined(lines, first, way, width), (note,)
    doubt = f"in {','.join(rows[0])[:40]!r}, the comma may be the decimal mark too; {_REMEDY}"
    if is_shown or any(_completes_x(rows, way) for way in fitting):
        raise UnreadableError(doubt)
    # R names no first column, which numbers the rows.
    is_short = is_named and not (names == width - 1 and rows[0][0] == "1")
    return lines, (Caution(doubt),) * (is_short or any(_look_split(rows, way) for way in fitting))


def _fields(text: str) -> list[str]:
    return split(text.rstrip(", "), ",")


def _fits(rows: Rows, fractions: range) -> bool:
    return all(
        (_FRACTION if k in fractions else _WHOLE).fullmatch(cell)
        for row in rows
        for k, cell in enumerate(row)
    )


def _completes_x(rows: Rows, fractions: range) -> bool:
    """Tell a first field that repeats or steps unevenly, until the second is joined to it."""
    if fractions[0] != 1 or len(rows) < _FEWEST:
        return False
    whole = np.array([float(row[0]) for row in rows])
    x = np.array([float(f"{row[0]}.{row[1]}") for row in rows])
    with np.errstate(all="ignore"):
        bends = [np.abs(np.diff(values, 2)).mean() for values in (whole, x)]
        return is_regular(x) and bool(bends[0] > 2 * bends[1])


def _look_split(rows: Rows, fractions: range) -> bool:
    """Tell a last column of tenths, or of long numbers after single digits."""
    k = fractions[-1]
    digits, wholes = {len(row[k]) for row in rows}, {row[k - 1] for row in rows}
    if wholes == {"0"} and len(digits) == 1 and min(digits) > 1:
        return True
    if len(rows) < _FEWEST:
        return False
    if digits == {1}:  # tenths take all values alike, whereas low counts thin out
        return 0.25 < float(np.mean([row[k] >= "5" for row in rows])) < 0.75 and any(
            row[k] in "01" for row in rows
        )
    return min(digits) > 1 and max(digits) > 2 and all(len(whole) == 1 for whole in wholes)


def _joined(lines: Lines, first: int, fractions: range, width: int) -> Lines:
    texts = lines.raw.decode().split("\n")
    for number in lines.numbers[first:].tolist():
        if not _ROW.fullmatch(texts[number - 1]):
            continue
        row = _fields(texts[number - 1])
        if len(row) != width or not _fits([row], fractions):
            raise UnreadableError(
                f"line {number} does not show which commas are decimal marks; "
                "export the table with another separator"
            )
        marked = (("." if k in fractions else ",") + cell for k, cell in enumerate(row))
        texts[number - 1] = "".join(marked)[1:]
    return Lines.of("\n".join(texts).encode())
