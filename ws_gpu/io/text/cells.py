"""What one cell is, and what a column of cells means: numbers and dates in their many spellings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import UnreadableError

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity|∞)|n/?a|n\.[ad]\.?|n/?d|null|none|nil|nat|missing|<na>|[-–—*?.]+|\\n"
    r"|#(n/a|nv|value!|div/0!|num!|ref!|null!|name\?)|-?1\.#(ind|inf|qnan)0*|-?nan\(ind\)",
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
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*\\.?"
_DATE = re.compile(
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
    return Kind.DATE if _DATE.fullmatch(cell) or TIME.fullmatch(cell) else Kind.TEXT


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
        return float(cell.replace(other, "").replace(decimal, ".").translate(_PLAIN))

    values = {cell: value(cell) for cell in dict.fromkeys(cells)}
    return np.array([values[cell] for cell in cells], float)


def as_dates(cells: Sequence[str], order: str | None) -> NDArray[Any]:
    """Read dates. Day and month may come in either order, if only one makes sense."""
    readings, problem = [], ""
    for day_first in (True, False) if order is None else (order == "dmy",):
        moments = {}
        try:
            for cell in dict.fromkeys(cells):
                moments[cell] = (
                    None if kind_of(cell) is Kind.MISSING else _moment(cell, day_first, order)
                )
        except ValueError as error:
            problem = f"{cell!r} is no date ({error}); correct it, or check --date-order"
            continue
        readings.append(np.array([moments[cell] for cell in cells], "datetime64[us]"))
    if not readings:
        raise UnreadableError(problem)
    if (differ := np.flatnonzero(readings[0].view(np.int64) != readings[-1].view(np.int64))).size:
        raise UnreadableError(
            f"dates such as {cells[differ[0]]!r} may have the day or the month first; "
            "pass --date-order dmy or mdy"
        )
    return readings[0]


def _moment(cell: str, day_first: bool, order: str | None) -> datetime:
    match = _DATE.fullmatch(cell)
    day, clock = (match[1].lower(), match[4]) if match else ("1970-01-01", cell)
    numbers = re.findall(r"\d+", day)
    if name := re.search("[a-z]{3}", day):
        numbers = numbers[::-1] if len(numbers[0]) == 4 else numbers
        year, month, date = (
            numbers[-1],
            str(_MONTHS.index(name[0]) + 1),
            numbers[0] if numbers[1:] else "1",
        )
    elif len(numbers[0]) == 4 or len(numbers) == 2:
        year, month, date = (*(numbers if len(numbers[0]) == 4 else numbers[::-1]), "1")[:3]
    else:
        day_first = day_first or ("." in day and order is None)  # dots come with the day first
        date, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    text = f"{century + int(year):04}-{int(month):02}-{int(date):02}"
    if clock and (time := TIME.fullmatch(clock)):
        hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        text += f"T{hour:02}:{time[2]}:{time[3] or '00'}{(time[5] or '').replace('UTC', 'Z')}"
    moment = datetime.fromisoformat(text)
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
