"""What each column is for, in a table whose spectra run down it."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..model import Caution
from ..options import Options, UnreadableError, listing
from .auxiliary import error_columns, label_columns, only_describes
from .cells import Kind
from .housekeeping import without_housekeeping
from .stacking import is_long_form
from .strays import is_straight, side_notes
from .table import Table
from .xcolumn import find_x, is_clock, paired_columns, rivals_of_clock


class Roles(NamedTuple):
    ys: list[int]
    xs: list[int | None]  # for each of `ys`
    errors: list[int | None]  # likewise
    keys: list[int]  # they tell stacked series apart
    is_map: bool
    is_paired: bool  # x, y, x, y, …
    doubts: list[Caution]


def find_roles(table: Table, options: Options) -> Roles:
    ys = [table.find(name, "--y-column") for name in options.y_columns]
    weight, group, x = (
        None if name is None else table.find(name, option)
        for name, option in (
            (options.weights_column, "--weights-column"),
            (options.group_column, "--group-column"),
            (options.x_column, "--x-column"),
        )
    )
    taken = {k for k in (*ys, weight, group) if k is not None}
    indices = our_indices(table) if group is None else []
    x = len(indices) if x is None and indices and table.width > len(indices) + 1 else x
    axes = paired_columns(table) if x is None and group is None else []
    if not axes:
        x = find_x(table, taken, group is None) if x is None else x
        axes = [] if x is None else [x]
    is_map = group is None and len(axes) == 1 and is_long_form(table, axes[0])
    keys = list(range(axes[0])) if is_map else indices if group is None else [group]
    free = [
        k
        for k, kind in enumerate(table.kinds)
        if kind is Kind.NUMBER and k not in (*axes, *keys, weight, *(table.labels or ()))
    ]
    doubts: list[Caution] = []
    if notes := [k for k in side_notes(table, free, axes) if k not in ys]:
        free = [k for k in free if k not in notes]
        where = listing(table.name(k) or f"column {k}" for k in notes)
        doubt = f"the few numbers in {where} are taken for notes; --y-column reads them as series"
        doubts += [] if ys else [Caution(doubt)]
    labels = label_columns(table, [k for k in free if k not in ys], [] if ys else doubts)
    errors = error_columns(
        table, [k for k in free if k not in labels], ys, doubts if weight is None else []
    )
    if not ys:
        ys = [k for k in free if k not in errors.values() and not _is_empty(table, k)]
        ys = [k for k in ys if k not in labels and not only_describes(table, k, x)] or ys
        lines = [k for k in ys if x is not None and is_straight(table, k, x)]
        if 0 < len(lines) < len(ys):
            ys = [k for k in ys if k not in lines]
            doubts.append(
                Caution(
                    f"column(s) {listing(map(str, lines))} are straight lines, so not smoothed; "
                    "pass --x-column if one is x, or list them in --y-column"
                )
            )
        ys = without_housekeeping(table, ys, x, doubts)
    if not ys or any(table.kinds[k] is not Kind.NUMBER for k in ys):
        is_signed = any(cell.endswith("%") for cell in table.row(0))
        hint = ", and remove the per cent sign (%) from the values" * is_signed
        raise UnreadableError(f"found no column of numbers to smooth; check --y-column{hint}")
    if not options.names_columns and x is not None and is_clock(table, x):
        doubts += rivals_of_clock(table, ys)
    # A series' x is the nearest before it, or after it where the pairs are y, x.
    way = -1 if len(axes) > 1 and axes[-1] > max(free, default=0) else 1
    xs = [min(axes, key=lambda a: (way * (k - a)) % table.width, default=None) for k in ys]
    return Roles(
        ys,
        xs,
        [errors.get(k) if weight is None else weight for k in ys],
        keys,
        is_map,
        len(axes) > 1,
        doubts,
    )


def our_indices(table: Table) -> list[int]:
    """Return the columns by which an output of ours numbers another format's series."""
    return list(takewhile(lambda k: re.fullmatch(r"index_\d+", table.name(k)), range(table.width)))


def _is_empty(table: Table, column: int) -> bool:
    return not table.name(column) and bool(np.isnan(table.values(column)).all())
