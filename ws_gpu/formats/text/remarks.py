"""Comments among the numbers, which label a header's values or part one spectrum from the next."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...base.array_types import Indices
from ..evidence import is_ordered
from ..model import Caution
from ..options import listing
from .cells import Kind
from .table import Table

_WORD = re.compile(r"[^\W\d_]{2}")  # which a row that is commented out lacks
_SHORTEST = 16  # rows of data
_TOP = 200  # lines of a header


def cuts(table: Table) -> Indices:
    """Return the rows, other than the first, that follow a comment in words."""
    lines = table.lines
    first, last = lines.numbers[[0, -1]]
    inside = [n for n in table.scan.comments if first < n < last and _WORD.search(lines.line(n))]
    return np.unique(np.searchsorted(lines.numbers, inside)).astype(np.intp)


def without_labelled_values(table: Table) -> Table:
    """Take single lines off the top, where each stands under a comment of its own."""
    if set(table.kinds) != {Kind.NUMBER} or table.lines.numbers[0] - 1 not in table.scan.comments:
        return table
    starts = cuts(table)
    size = int(np.count_nonzero(starts == np.arange(1, starts.size + 1)))
    stop = starts[size] if size < starts.size else table.height
    if not size or stop - size < _SHORTEST or is_ordered(table.values(0)[: size + _SHORTEST]):
        return table
    numbers, count = table.lines.numbers, table.height - size
    note = f"the numbers on line(s) {listing(map(str, numbers[:size]), 5)} belong to the header"
    above = range(max(1, numbers[size] - _TOP), numbers[size])
    if str(count) not in (table.lines.line(n).strip() for n in above):
        note = Caution(f"{note}, since each has a label; if they are data, remove those comments")
    rest = table
    for _ in range(size):
        rest = rest.with_first_row_as_header()
    return replace(rest, above=[], notes=(*table.notes, note))
