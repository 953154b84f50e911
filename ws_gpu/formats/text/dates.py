"""Read dates in bulk.

With its digits blanked out, a column of dates has few distinct shapes. Each shape is parsed once,
for where its fields lie, and the digits in those places are then read as arrays.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..options import UnreadableError
from .cells import DAY, MONTHS, TIME, Kind, kind_of

LONGEST = 64  # characters
IN_MINUTES = re.compile(
    r"(?<![:a-z])(mm?|mins?|minutes?) ?: ?(ss?|secs?|seconds?)\b", re.IGNORECASE
)


def _by_shape(cells: NDArray[np.bytes_]) -> Iterator[tuple[str, Any, NDArray[np.uint8]]]:
    """Yield an example of each shape, the positions that have it, and their characters."""
    cells = cells.astype(f"S{max(1, int(np.strings.str_len(cells).max()))}")
    codes = cells.view(np.uint8).reshape(len(cells), -1)
    shapes = np.where(codes - np.uint8(ord("0")) < 10, np.uint8(ord("0")), codes)
    if (shapes == shapes[0]).all():
        groups: list[Any] = [slice(None)]
    else:
        inverse = np.unique(shapes.view(cells.dtype).ravel(), return_inverse=True)[1]
        groups = np.split(np.argsort(inverse, kind="stable"), np.cumsum(np.bincount(inverse))[:-1])
    for group in groups:
        yield cells[group][0].decode("latin-1"), group, codes[group]


def kinds_of(cells: NDArray[np.bytes_], undo: Mapping[int, Any]) -> NDArray[np.uint8]:
    """Classify cells whose characters were swapped by the table `undo`."""
    kinds = np.empty(len(cells), np.uint8)
    for example, group, _ in _by_shape(cells):
        kinds[group] = kind_of(example.translate(undo).strip())
    return kinds


def as_dates(
    parts: Iterable[NDArray[np.bytes_]], order: str | None, in_minutes: bool = False
) -> NDArray[Any]:
    """Read a column, given in parts. Day and month may come in either order, if only one fits."""
    readings: dict[bool, list[NDArray[Any]]] = {
        day_first: [] for day_first in ((True, False) if order is None else (order == "dmy",))
    }
    doubtful = ""
    for cells in parts:
        found = {day_first: np.full(len(cells), "NaT", "M8[us]") for day_first in readings}
        for example, group, codes in _by_shape(cells):
            if kind_of(example.strip()) is Kind.MISSING:
                continue
            fields = _Fields(example, codes, in_minutes)
            for day_first in list(found):
                # Dots come with the day first.
                moments = fields.moments(day_first or (fields.has_dots and order is None))
                if np.isnat(moments).any() and len(found) == 1:
                    cell = cells[group][np.isnat(moments).argmax()].decode("latin-1").strip()
                    raise UnreadableError(f"{cell!r} is no date; correct it, or check --date-order")
                if np.isnat(moments).any():
                    del found[day_first], readings[day_first]
                else:
                    found[day_first][group] = moments
        first, *_ = versions = [values.view(np.int64) for values in found.values()]
        if (differ := first != versions[-1]).any():
            doubtful = doubtful or cells[differ.argmax()].decode("latin-1").strip()
        for day_first, values in found.items():
            readings[day_first].append(values if differ.any() else first.view(values.dtype))
    if len(readings) > 1 and doubtful:
        raise UnreadableError(
            f"dates such as {doubtful!r} may have the day or the month first; "
            "pass --date-order dmy or mdy"
        )
    return np.concatenate(next(iter(readings.values())))


def from_numbers(year: Any, month: Any, day: Any) -> NDArray[Any]:
    """Return dates, with NaT for those that do not exist."""
    start = np.asarray(12 * (year - 1970) + month - 1).astype("M8[M]")
    dates = start.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == start)
    return np.where(exists, dates, np.datetime64("NaT", "D")).astype("M8[us]")


class _Fields:
    """The numbers in cells of one shape."""

    def __init__(self, example: str, codes: NDArray[np.uint8], in_minutes: bool) -> None:
        self.in_minutes = in_minutes
        self.codes, start, stop = codes, len(example) - len(example.lstrip()), len(example.rstrip())
        whole = DAY.fullmatch(example, start, stop)
        day = whole.span(1) if whole else (0, 0)
        self.has_dots = "." in example[slice(*day)]
        self.spans = [found.span() for found in re.compile(r"\d+").finditer(example, *day)]
        name = re.search("[a-z]{3}", example[slice(*day)].lower())
        self.month = MONTHS.index(name[0]) + 1 if name else None
        self.clock = TIME.fullmatch(example, *(whole.span(4) if whole else (start, stop)))
        self._known: dict[bool, NDArray[Any]] = {}

    def number(self, start: int, stop: int) -> Any:
        digits = self.codes[:, start:stop].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1])[::-1]

    def moments(self, day_first: bool) -> NDArray[Any]:
        spans = self.spans
        year_first = bool(spans) and spans[0][1] - spans[0][0] == 4
        day_first = day_first or year_first or len(spans) < 3
        if day_first not in self._known:
            self._known[day_first] = self._days(day_first, year_first) + self._time_of_day()
        return self._known[day_first]

    def _days(self, day_first: bool, year_first: bool) -> NDArray[Any]:
        if not self.spans:
            return np.zeros(len(self.codes), "M8[us]")
        (start, stop), *rest = self.spans if year_first else self.spans[::-1]
        year, numbers = self.number(start, stop), [self.number(*span) for span in rest]
        year = year if stop - start == 4 else year + np.where(year > 68, 1900, 2000)
        numbers = numbers if day_first else numbers[::-1]
        month, day = [*([] if self.month is None else [self.month]), *numbers, 1][:2]
        return from_numbers(year, month, day)

    def _time_of_day(self) -> Any:
        if (clock := self.clock) is None:
            return np.timedelta64(0, "us")
        hour, minute = self.number(*clock.span(1)), self.number(*clock.span(2))
        if self.in_minutes and not (self.spans or clock[3] or clock[4]):
            elapsed = ((60 * hour + minute) * 10**6).astype("m8[us]")
            return np.where(minute < 60, elapsed, np.timedelta64("NaT", "us"))
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "pm")
        start, stop = clock.span(3) if clock[3] else (0, 0)
        second, places = self.number(start, min(stop, start + 2)), min(max(stop - start - 3, 0), 6)
        fraction = self.number(start + 3, start + 3 + places) * 10 ** (6 - places)
        exists = (hour <= 24) & (minute < 60) & (second <= 60)
        if clock[5] and clock[5][0] in "+-":
            start, stop = clock.span(5)
            ahead = 60 * self.number(start + 1, start + 3) + self.number(stop - 2, stop)
            minute = minute - int(clock[5][0] + "1") * ahead
        elapsed = (((60 * hour + minute) * 60 + second) * 10**6 + fraction).astype("m8[us]")
        return np.where(exists, elapsed, np.timedelta64("NaT", "us"))


def as_bytes(cells: Iterable[str]) -> NDArray[np.bytes_]:
    return np.array([cell.encode("latin-1", "replace") for cell in cells], bytes)


def as_text(dates: NDArray[Any]) -> NDArray[np.str_]:
    """Spell dates as in ISO 8601, with no more digits than they need."""
    known = dates[~np.isnat(dates)]
    unit = next((u for u in ("D", "s") if (known.astype(f"M8[{u}]") == known).all()), "us")
    return dates.astype(f"M8[{unit}]").astype(str)
