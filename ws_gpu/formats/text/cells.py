"""What one cell is, and what a column of numbers means in its many spellings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..options import UnreadableError

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity|∞)|n/?a|n\.[ad]\.?|n/?d|null|none|nil|nat|missing|<na>|[-–—*?.]+|\\n"
    r"|#(n/a|nv|value!|div/0!|num!|ref!|null!|name\?)|-?1\.#(ind|inf|qnan)0*|-?nan\(ind\)|ovrflw",
    re.IGNORECASE,
)
_GROUPED = r"[1-9]\d{0,2}(?:[%s]\d{3})+"
_SPACES = " '’\u00a0\u202f\u2009"
_NUMBER = re.compile(
    r"[-+−–]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    rf"|{_GROUPED % (',' + _SPACES)}(?:\.\d*)?|{_GROUPED % ('.' + _SPACES)}(?:,\d*)?)",
    re.ASCII,
)
_COULD_GROUP = {mark: re.compile(rf"[-+−–]?{_GROUPED % mark}") for mark in ".,"}
_PLAIN = str.maketrans("−–dD", "--ee", _SPACES)
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AaPp][Mm])? ?(Z|UTC|[-+]\d\d:?\d\d)?"
TIME = re.compile(_CLOCK)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(MONTHS)})[a-z]*\\.?"
DAY = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d\d){{1,2}}|\d{{4}}[-/]\d\d?|\d\d?/\d{{4}}"
    rf"|(?:\d\d?\.?[- /])?{_MONTH}[- /](?:\d\d?,? )?(?:\d\d){{1,2}}|\d{{4}}-{_MONTH}-\d\d?)"
    rf"(?:(?:T|,? +)({_CLOCK}))?",
    re.IGNORECASE,
)


class Kind(IntEnum):
    MISSING = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


def kind_of(cell: str) -> Kind:
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.DATE if DAY.fullmatch(cell) or TIME.fullmatch(cell) else Kind.TEXT


def proven_decimals(cells: Iterable[str]) -> set[str]:
    """Return the marks that these numbers use in a way that no grouping of thousands could."""
    found = set()
    for cell in cells:
        place = max(cell.rfind("."), cell.rfind(","))
        if place < 0 or cell[place] in found or not _NUMBER.fullmatch(cell):
            continue
        if not _COULD_GROUP[mark := cell[place]].fullmatch(cell):
            found.add(mark)
        elif cell.count(mark) > 1:
            found.add(",."[mark == ","])
    return found


def as_numbers(cells: Sequence[str], decimal: str) -> NDArray[np.float64]:
    other = ",."[decimal == ","]

    def value(cell: str) -> float:
        if not _NUMBER.fullmatch(cell):
            return np.nan
        whole = cell.partition(decimal)[0]
        if cell.count(decimal) > 1 or (other in cell and not _COULD_GROUP[other].fullmatch(whole)):
            raise UnreadableError(
                f"{cell!r} is no number with the decimal mark {decimal!r}; check it and --decimal"
            )
        return float(respelt(cell, decimal))

    values = {cell: value(cell) for cell in dict.fromkeys(cells)}
    return np.array([values[cell] for cell in cells], float)


def respelt(cell: str, decimal: str) -> str:
    """Return a number with a decimal point and no grouping, digit for digit. Other cells stay."""
    if not _NUMBER.fullmatch(cell):
        return cell
    return cell.replace(",."[decimal == ","], "").replace(decimal, ".").translate(_PLAIN)
