"""The number of points that a header promises, by which a cut shows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from ..model import Caution, Source
from ..names import words
from ..options import UnreadableError
from .lines import is_blank
from .scales import HEADER
from .table import Table

_SETTING = re.compile(r'[\s#%!/*$"]*([^\W\d][^\d=:\t,;]{0,60})[\s=:,;"]+(\d{1,12})[\s,;"]*')
_HOW_MANY = r"(n|no|nr|num|number|total)( of)? ?"
_POINTS = r"(data ?)?(points|pts)"
_OF_THE_DATA = re.compile(
    rf"{_HOW_MANY}({_POINTS}|(points|pixels|channels) in (the )?(\w+ )?(spectrum|file))"
    rf"|data ?points|points? count"
)
# These may count the detector's elements, of which only some were saved.
_PERHAPS = re.compile(rf"({_HOW_MANY})?(points|pixels|channels)|(pixel|channel) count")


def against_count(table: Table, tables: Sequence[Table], source: Source) -> Iterator[Caution]:
    """Refuse a table that ends the file short of its count. If notes follow it, only warn."""
    lines, (first, last) = table.scan.lines, table.lines.numbers[[0, -1]]
    ends = [other.lines.numbers[-1] for other in tables if other.lines.numbers[-1] < first]
    shape = source.y.shape
    held = shape[source.axis]
    # A count may also be of the series, or of all that the file holds.
    others = {*shape, table.height, table.height * held, sum(other.height for other in tables)}
    for number in range(first - 1, max([0, first - HEADER, *ends]), -1):
        if (setting := _SETTING.fullmatch(lines.line(number)[:200])) is None:
            continue
        name, count = words(setting[1]), int(setting[2])
        is_sure = bool(_OF_THE_DATA.fullmatch(name))
        if not (is_sure or _PERHAPS.fullmatch(name)):
            continue
        if count <= held or count in others:
            return
        problem = f"line {number} promises {count} points, and it has {held}"
        below = range(last + 1, len(lines.breaks))
        if is_sure and all(is_blank(lines.line(k)) for k in below):
            raise UnreadableError(
                f"truncated: {problem}; if the rest was removed on purpose, correct that line"
            )
        yield Caution(f"it may be cut short: {problem}")
        return
