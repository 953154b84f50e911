"""Rows that hold several spectra side by side, such as `abs_400`, … and then `fl_400`, …"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..model import Caution
from ..names import Numbered, numbered
from ..options import Options
from .cells import Kind
from .table import Table

_FEWEST = 8  # columns; fewer are likelier targets, such as concentrations


def chosen_block(table: Table, options: Options) -> Numbered | None:
    """Return the block that `--y-column FIRST:LAST` names."""
    wanted, names = [str(name) for name in options.y_columns], _names(table)
    if len(wanted) != 1 or wanted[0] in names:
        return None
    if not (ends := re.fullmatch(r"(\d+):(\d+)", wanted[0])):
        return None
    places = range(int(ends[1]), int(ends[2]) + 1)
    if not table.headers and len(places) > 1 and places.stop <= table.width:
        is_numeric = all(names[k] is not None for k in places)
        return Numbered(places, np.arange(len(places), dtype=float), "") if is_numeric else None
    run = numbered([name if k in places else None for k, name in enumerate(names)])
    return run if run and run.places == places else None


def other_blocks(table: Table, read: Numbered) -> Iterator[Caution]:
    names, run = _names(table), read
    while True:
        names[run.places.start : run.places.stop] = [None] * len(run.places)
        if (found := numbered(names)) is None or len(found.places) < min(_FEWEST, len(read.places)):
            return
        run, first, last = found, found.places[0], found.places[-1]
        if run.is_physical or len(run.places) == len(read.places):
            yield Caution(
                f"the columns {table.name(first)!r} to {table.name(last)!r} are not smoothed; "
                f"to read those instead, pass --y-column {first}:{last}"
            )


def _names(table: Table) -> list[str | None]:
    return [
        table.name(k) if kind is Kind.NUMBER and k not in (table.labels or ()) else None
        for k, kind in enumerate(table.kinds)
    ]
