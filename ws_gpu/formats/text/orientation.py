"""Tell whether a table's spectra run down its columns or along its rows.

The names decide if they can. Then come the axes: an ordered column suggests x down the table, and
a header of ordered numbers x across it. Last comes which way the values are smooth.
"""

from __future__ import annotations

import contextlib
import re
from dataclasses import replace

import numpy as np

from ..evidence import is_count, is_ordered, is_regular, smoothest
from ..model import Caution, Source
from ..names import Numbered, is_spectral_name, is_time_name, numbered
from ..options import Options, UnreadableError
from ..stamps import dates_in
from . import dates
from .across import from_rows
from .axisrows import has_overlaps, with_x_row_as_header
from .blocks import chosen_block, other_blocks
from .cells import Kind, kind_of
from .claims import FEW_COLUMNS, MANY_COLUMNS, Claim, claim_across, claim_down, ordered_column
from .down import from_columns
from .edges import has_positions, is_bare, without_labels, without_numeric_header
from .excitation import both_ways, emission_axis, is_excitation_emission
from .roles import our_indices
from .rowpairs import from_row_pairs
from .stacking import is_long_form
from .strays import without_side_notes
from .suffixed import with_labels_as_x
from .table import Table

DOWN, ACROSS = 0, 1
_CORNERS = ("", "x", "id", "name", "label", "sample", "spectrum", "file")
_SHORTEST_ROW = 5  # values from which a rising row suggests an x axis
_SHORTEST_CURVE = 16  # points, from which a row is not smooth by chance


def arrange(table: Table, options: Options) -> Source:
    if block := _block(table, options):
        return block
    by_column = options.names_columns
    axis = (DOWN if by_column else None) if options.axis is None else options.axis_or(0, 2)
    if axis == ACROSS and by_column:
        raise UnreadableError(
            "columns can be chosen only where spectra run down them; leave out --axis"
        )
    if axis != DOWN and (pairs := from_row_pairs(table)):
        return pairs
    if axis != DOWN and (shorter := without_side_notes(table)):
        with contextlib.suppress(UnreadableError):  # beside columns, their roles find the notes
            table = shorter if _directed(shorter, axis)[-1] == ACROSS else table
    table, across, run, way = _directed(table, axis)
    if way == ACROSS:
        source, other = from_rows(across, run), DOWN
        if run is not None:
            source = replace(source, notes=(*source.notes, *other_blocks(across, run)))
    else:
        source, other = from_columns(table, options), ACROSS
        if source.x is None and (labelled := with_labels_as_x(table)):
            source = from_columns(labelled, options)
        if axis is None and _may_number_rows(table) and _curves_beside_lead(table) is None:
            doubt = "column 0 is taken for x; if it numbers a spectrum in each row, pass --axis 1"
            source = replace(source, notes=(*source.notes, Caution(doubt)))
        if options.axis is None and _is_map_of_rows(table):
            doubt = (
                "the spectra are read down the columns; if each row is one, after its position in "
                "columns 0 and 1, pass --axis 1 and name no column"
            )
            source = replace(source, notes=(*source.notes, Caution(doubt)))
    if axis is None and run is not None and is_excitation_emission(across, run):
        source = replace(source, notes=(*source.notes, both_ways(across, run, way == DOWN)))
    is_open = len(source.y.shape) == 2 and not by_column and not _is_our_matrix(table)
    is_open = is_open and table.labels is None and source.is_table
    return replace(source, open_axes={0: other}) if is_open else source


def _directed(table: Table, axis: int | None) -> tuple[Table, Table, Numbered | None, int]:
    """Return the table as it is read down, as it is read across, x across it, and the way."""
    if axis != DOWN:
        table = with_x_row_as_header(table)
    if _first_row_names_columns(table):
        table = table.with_first_row_as_header()
    table = without_numeric_header(table)
    across, run = _x_across(table)
    way = _orientation(across, run, across is not table) if axis is None else axis
    return table, across, run, way


def _block(table: Table, options: Options) -> Source | None:
    """Read a spectrum in each row, if a range of columns is all that is asked for."""
    if options.y_column is None or replace(options, y_column=None).names_columns:
        return None
    table = table.with_first_row_as_header() if _first_row_names_columns(table) else table
    if chosen_block(table, options) and not table.headers:  # its first row may be x
        table = _x_across(table)[0]
    run = chosen_block(table, options)
    return from_rows(table, run) if run and options.axis_or(ACROSS, 2) == ACROSS else None


def _is_our_matrix(table: Table) -> bool:
    """Tell the names that an output of ours gives to columns that had none."""
    return all(table.name(k) == f"column {k}" for k in range(table.width))


def _first_row_names_columns(table: Table) -> bool:
    """Tell a header of numbers by its corner, which is empty or holds a word."""
    if table.height < 2 or table.width < 2 or table.labels is not None:
        return False
    first, kind = table.row(0), table.kinds[0]
    if kind is not Kind.TEXT and not first[0] and all(first[1:]):  # x is there in all other rows
        is_whole = all(table.row(row)[0] for row in range(1, min(table.height, 4)))
        return is_whole and not table.headers
    run = None if table.headers else _numbers_in(table, first)
    if run is None:
        return False
    outside = [(cell, table.kinds[k]) for k, cell in enumerate(first) if k not in run.places]
    if any(kind_of(cell) is Kind.NUMBER for cell, _ in outside):
        return False
    return any(
        kind is not Kind.TEXT or cell.lower() in _CORNERS or is_spectral_name(cell)
        for cell, kind in outside
    )


def _numbers_in(table: Table, row: list[str]) -> Numbered | None:
    """Find the longest run of a row's numbers or dates, if it rises or falls."""
    kinds = "".join(
        str(kind_of(cell).value)
        if table.kinds[k] is Kind.NUMBER and k not in (table.labels or ())
        else " "
        for k, cell in enumerate(row)
    )
    runs = [
        range(*run.span())
        for run in re.finditer(f"{Kind.NUMBER:d}{{3,}}|{Kind.DATE:d}{{3,}}", kinds)
    ]
    if not runs:
        return None
    places = max(runs, key=len)
    cells = row[places.start : places.stop]
    is_dated = kind_of(cells[0]) is Kind.DATE
    x = (
        dates.as_dates([dates.as_bytes(cells)], table.options.date_order)
        if is_dated
        else table.numbers(cells, places.start)
    )
    x = x if is_dated or (days := dates_in(cells)) is None else days
    is_axis = is_ordered(x) or (
        x.size > 20 and is_ordered(x, 0.9) and np.unique(x).size > 0.9 * x.size
    )
    return Numbered(places, x, "#") if is_axis else None


def _x_across(table: Table) -> tuple[Table, Numbered | None]:
    """Find x in the header or the first row. Return the table that remains."""
    if table.headers:
        names = [
            name if kind is Kind.NUMBER and k not in (table.labels or ()) else None
            for k, (name, kind) in enumerate(zip(table.headers[0], table.kinds, strict=True))
        ]
        runs = [_numbers_in(table, table.headers[0]), numbered(names)]
        if found := [run for run in runs if run is not None]:
            return table, max(found, key=lambda run: len(run.places))
    run = _numbers_in(table, first := table.row(0)) if table.height > 1 else None
    if run is None or sum(kind_of(cell) is Kind.NUMBER for cell in first) > len(run.places):
        return table, None
    # A header may step back anyhow, but here nothing else says that it is one.
    if not is_ordered(run.x) and not (run.x.dtype.kind == "f" and has_overlaps(run.x)):
        return table, None
    # A short row may rise by chance, all the more if something else already looks like x.
    rivalled = table.headers or (table.height > 2 and ordered_column(table, None) is not None)
    later = table.matrix(run.places)[1:4]
    is_like_later = any(is_ordered(row) or has_overlaps(row) for row in later)
    if len(run.places) < _SHORTEST_ROW * (2 if rivalled else 1) or is_like_later:
        return table, None
    return table.with_first_row_as_header(), run


def _orientation(table: Table, run: Numbered | None, x_was_a_row: bool) -> int:
    if table.width == 1 or _is_our_matrix(table):
        return DOWN
    if table.height == 1:
        return DOWN if table.headers and run is None and table.width < _SHORTEST_ROW else ACROSS
    found = _without_x_across(table) if run is None else _with_x_across(table, run, x_was_a_row)
    if found is None:
        raise UnreadableError(
            f"the spectra may run down the {table.width} columns or along the {table.height} rows; "
            "pass --axis 0 for columns (and --x-column, if one holds x) or --axis 1 for rows"
        )
    return found


def _without_x_across(table: Table) -> int | None:
    if _has_named_rows(table) and set(table.kinds[1:]) == {Kind.NUMBER}:
        return ACROSS
    if _is_map_of_rows(table):  # or else a few short series, stacked
        smooth = smoothest(table.matrix(range(2, table.width)), (DOWN, ACROSS))
        return ACROSS if smooth == ACROSS else None
    if _has_lead(table) and _curves_beside_lead(table) == ACROSS:
        # Other numbers may be the x of a few bands, each of which changes slowly over time.
        return ACROSS if _may_number_rows(table) else None
    if table.headers or Kind.DATE in table.kinds or ordered_column(table, None) is not None:
        return DOWN
    if is_long_form(table, table.width - 2) or _has_x_after_constant(table):
        return DOWN
    numeric = [k for k, kind in enumerate(table.kinds) if kind is Kind.NUMBER]
    values = table.matrix(numeric)
    smooth = DOWN if len(numeric) == 1 else smoothest(values, (DOWN, ACROSS))
    return None if smooth == ACROSS and is_ordered(values[0]) else smooth  # that row may be x


def _is_map_of_rows(table: Table) -> bool:
    """Tell positions before rows that are longer than any series down the columns would be."""
    if not has_positions(table):
        return False
    return table.width > max(np.unique(table.values(k)).size for k in (0, 1))


def _has_x_after_constant(table: Table) -> bool:
    if not is_bare(table) or table.height <= max(table.width, _SHORTEST_CURVE):
        return False
    first = table.values(0)
    return bool((first == first[0]).all()) and is_regular(table.values(1))


def _has_lead(table: Table) -> bool:
    """Tell a bare table whose first column may be x, or may label rows that are long enough."""
    if not is_bare(table) or table.width <= _SHORTEST_CURVE:
        return False
    is_apart = without_labels(table, range(table.width)).start > 0
    return is_apart and ordered_column(table, None) is not None


def _may_number_rows(table: Table) -> bool:
    return table.width > table.height and _has_lead(table) and is_count(table.values(0))


def _curves_beside_lead(table: Table) -> int | None:
    return smoothest(table.matrix(range(1, table.width)), (DOWN, ACROSS))


def _has_named_rows(table: Table) -> bool:
    """Tell whether a table is wide, with a different name at the start of each row."""
    if table.kinds[0] is not Kind.TEXT or table.width <= table.height:
        return False
    return len({table.row(row)[0] for row in range(table.height)}) == table.height


def _with_x_across(table: Table, run: Numbered, x_was_a_row: bool) -> int | None:
    if table.labels is not None or our_indices(table):  # Orange and we write a row for each
        return ACROSS
    down, across = claim_down(table, run), claim_across(run)
    if Claim.SPECTRAL in (down, across):
        return DOWN if down is Claim.SPECTRAL else ACROSS
    smooth = smoothest(table.matrix(run.places), (DOWN, ACROSS))
    if smooth is None and (emission := emission_axis(table, run)) is not None:
        return emission
    if x_was_a_row and down < Claim.AXIS:  # its first column may be x just as well
        is_rival = run.places.start == 0 and is_ordered(np.append(run.x[0], table.values(0)), 0.9)
        return smooth if is_rival and table.height > 1 else ACROSS
    is_few, is_many = len(run.places) < FEW_COLUMNS, len(run.places) >= MANY_COLUMNS
    is_timed = Kind.DATE in table.kinds or is_time_name(table.name(0))
    if across < Claim.AXIS:  # such as s1, s2, …
        if not down and (
            (run.pattern == "#" and table.kinds[0] is Kind.TEXT)
            or (_has_named_rows(table) and smooth != DOWN)
        ):
            return ACROSS
        if is_few or down is Claim.AXIS or (down and across is Claim.NONE):
            return ACROSS if smooth == ACROSS and is_timed and is_many else DOWN
        return smooth if smooth is not None or is_many or not down else DOWN
    if down is Claim.NONE:
        return ACROSS
    lead = table.values(0) if table.kinds[0] is Kind.NUMBER else np.ones(1, "M8[D]")
    if smooth is not None and (
        smooth == ACROSS or not is_count(lead) or table.height > FEW_COLUMNS
    ):
        return smooth
    if down is Claim.ORDER and (is_many or is_count(lead)):
        return ACROSS
    if (is_few and table.height >= 10 * len(run.places)) or (run.pattern != "#" and not is_timed):
        return DOWN
    # Of two axes, one that starts at zero is the time that has passed.
    is_timed = (is_timed and is_many) or (lead.dtype.kind == "f" and lead[0] == 0)
    is_timed_across = run.x.dtype.kind == "M" or run.x[0] == 0
    return None if is_timed == is_timed_across else ACROSS if is_timed else DOWN
