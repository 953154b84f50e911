"""A spectrum in each row, with labels, targets or positions on either side."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..evidence import is_count
from ..model import Caution, Source, Variable, described, spectra, unused
from ..names import Numbered, is_spectral_name, numbered, safe_name
from ..options import UnreadableError, listing
from .cells import Kind, kind_of
from .edges import without_labels, without_settings
from .layout import Layout
from .sentinels import blank_out
from .table import Table

_NEAR, _COMPARED = 8, 200  # points that show how a spectrum runs; rows
_POSITION = re.compile(r"|(map|stage|pos)?[ _.]?[xyz]\b.*", re.IGNORECASE)


def from_rows(table: Table, run: Numbered | None) -> Source:
    columns = without_labels(table, _longest_numbers(table)) if run is None else run.places
    doubts: list[Caution] = []
    if run is None and (inner := without_settings(table, columns)) != columns:
        apart = listing(str(k) for k in columns if k not in inner)
        remedy = f"if they are points, pass --y-column {columns[0]}:{columns[-1]}"
        doubts.append(
            Caution(f"column(s) {apart} lie far off the spectra, so are labels; {remedy}")
        )
        columns = inner
    doubts += () if run is None else _points_without_x(table, columns)
    labels = [k for k in range(table.width) if k not in columns]
    y = table.matrix(columns)
    notes = ["a spectrum in each row", *blank_out(y), *_doubtful_ends(table, columns), *doubts]
    if named := [table.name(k) or f"column {k}" for k in labels]:
        notes.append(f"not smoothed: {listing(named, 6)}")
    # Serial numbers in names, such as wl1, wl2, …, are no x.
    x = run.x if run and (run.pattern == "#" or run.units or not is_count(run.x)) else None
    variables: list[Variable] = []
    for column, name in zip(labels, named, strict=True):
        values = table.as_labels(column, range(table.height))
        name = unused(safe_name(name) or "label", {"spectrum", *(v.name for v in variables)})
        dims, values = (("spectrum",), values) if len(y) > 1 else ((), values.reshape(()))
        variables.append(Variable(name, dims, values, described(table.label(column)), True))
    names = [
        table.name(k) or (str(k - columns.start) if k in columns else "")
        for k in range(table.width)
    ]
    layout = Layout(
        table,
        [names] if table.labels is None else table.above,
        columns,
        lambda: np.arange(table.height * len(columns)).reshape(table.height, -1),
        keys=labels,
        key_rows=range(table.height),
    )
    is_map = columns.start > 1 and all(
        table.kinds[k] is Kind.NUMBER and _POSITION.fullmatch(table.name(k))
        for k in range(columns.start)
    )
    corner = table.name(0) if columns.start and is_spectral_name(table.name(0)) else ""
    return spectra(
        y[0] if len(y) == 1 else y,
        int(len(y) > 1),
        x,
        x_label=corner,
        x_units=run.units if run else "",
        dims=("spectrum",) * (len(y) > 1),
        variables=tuple(variables),
        native=layout,
        is_table=not is_map,
        notes=(*table.notes, *notes),
    )


def _doubtful_ends(table: Table, columns: range) -> Iterator[Caution]:
    """In a lone row, nothing but a name tells a label from a bad first or last value."""
    if table.height > 1:
        return
    line, cells = table.lines.numbers[0], table.scan.cells(table.position(0))
    run = numbered([table.name(k) for k in range(table.width)])
    remedy = "write NaN for a missing value"
    for k in (k for k in (columns.start - 1, columns.stop) if 0 <= k < len(cells)):
        if k >= table.width:
            if not table.headers:
                yield Caution(f"the empty cell that ends line {line} is not a point; {remedy}")
        elif table.kinds[k] is Kind.TEXT and k not in (table.labels or ()):
            is_in_run = run is not None and k in run.places
            if run and is_in_run and run.is_physical:
                raise UnreadableError(
                    f"line {line}: {cells[k][:40]!r} is not a number; correct it, or {remedy}"
                )
            if is_in_run or not table.headers:
                yield Caution(f"{cells[k][:40]!r} on line {line} is taken for a label; {remedy}")


def _points_without_x(table: Table, columns: range) -> Iterator[Caution]:
    """Name a column that carries the spectra on, under an x that is missing or mistyped."""
    if table.height < 3 or len(columns) < _NEAR:
        return
    for k, inner in ((columns.start - 1, columns[:_NEAR]), (columns.stop, columns[::-1][:_NEAR])):
        if not 0 <= k < table.width or table.kinds[k] is not Kind.NUMBER:
            continue
        name = table.name(k)
        # A number within a word, as in fl_400, belongs to a name.
        may_be_x = kind_of(name) is Kind.MISSING or re.search(r"\b\d", name)
        if k in (table.labels or ()) or not may_be_x:
            continue
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff([table.values(j)[:_COMPARED] for j in (k, *inner)], axis=0))
            is_near = np.mean(steps[0] < 3 * steps[1:].max(axis=0)) > 0.9
        if is_near and not is_count(table.values(k)):
            yield Caution(
                f"column {k} {name!r} is not smoothed, though its values carry the spectra on; "
                "if it is a point, correct its x in the header"
            )


def _longest_numbers(table: Table) -> range:
    marks = "".join("n" if kind is Kind.NUMBER else " " for kind in table.kinds)
    runs = [range(*run.span()) for run in re.finditer("n+", marks)]
    if max(map(len, runs), default=0) < 2:
        raise UnreadableError("the rows hold text or dates, so they are no spectra; pass --axis 0")
    return max(reversed(runs), key=len)
