"""Numbers that are written with their unit, such as `380nm` and `5.06%`."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..evidence import is_ordered
from ..model import Caution
from ..names import Numbered, label
from ..options import UnreadableError, listing
from .cells import Kind
from .declared import tables_of_cells
from .dialect import find_dialect
from .lines import Lines
from .table import Table

_PER_CENT = re.compile(r'(?<=\d)[ \u00a0\u202f]?%(?=[\s",;|]|$)')
_ENDS_IN_PER_CENT = re.compile(r'\d\s?%[\s",;|]*$')
_WITH_UNIT = re.compile(r"([-+]?\d+(?:[.,]\d+)?) ?([^\d\s.,].*)")
_SHORTEST = 10  # rows
_PROBES = 50


def without_per_cent(lines: Lines, decimal: str | None) -> tuple[Lines, tuple[str, ...]]:
    """Drop the signs, if all numbers but x have one. Among others, they may be relative errors."""
    sample = lines.typical() if b"%" in lines.raw else []
    signed = [text for text in sample if _ENDS_IN_PER_CENT.search(text)]
    if 2 * len(signed) <= len(sample):
        return lines, ()
    bare = Lines.of("\n".join(_PER_CENT.sub("", text) for text in signed).encode())
    kinds = find_dialect(bare, decimal).kinds
    if kinds.count(Kind.NUMBER) > 1 + max(len(_PER_CENT.findall(text)) for text in signed):
        return lines, ()
    texts = (
        # A header may name its columns 10%, 20%, …
        text if text[:1].isalpha() and kinds[0] is Kind.NUMBER else _PER_CENT.sub("", text)
        for text in lines.raw.decode().split("\n")
    )
    return Lines.of("\n".join(texts).encode()), ("values in per cent, read without the sign",)


def with_labels_as_x(table: Table) -> Table | None:
    """Return the rows that are labelled by a wavelength, without the settings around them."""
    if table.kinds[0] is not Kind.TEXT or table.labels is not None:
        return None
    probes = range(0, table.height, table.height // _PROBES + 1)
    if not (unit := max((_unit(table.row(row)[0]) for row in probes), key=len)):
        return None
    cells, kept = table.block(range(table.height)), list[int]()
    for is_point, group in groupby(range(table.height), lambda k: _unit(cells[k, 0]) == unit):
        run = list(group)
        kept += run * (is_point and len(run) >= _SHORTEST)
    left = np.delete(cells[:, 0], kept).tolist()
    rows = [[_WITH_UNIT.sub(r"\1", cells[k, 0]), *cells[k, 1:]] for k in kept]
    if not is_ordered(np.array([float(row[0].replace(",", ".")) for row in rows]), 0.9):
        return None
    found, *more = tables_of_cells(rows, table.options)
    if more or found.height != len(rows):
        raise UnreadableError(f"some rows that are labelled in {unit} hold no numbers")
    if kept[0]:  # what is above the settings does not name the columns
        table = replace(table, above=[])
    names = [table.label(k) or f"column {k}" for k in range(found.width)]
    names[0] = label(table.name(0) or "x", unit)
    note = Caution(f"left out {len(left)} row(s) with no x in {unit}: {listing(left, 4)}")
    return replace(found, above=[names], notes=table.notes + (note,) * bool(left))


def _unit(cell: str) -> str:
    """Return the spectral unit that follows a number, if nothing else does."""
    match = _WITH_UNIT.fullmatch(cell)
    pattern = match[2].replace("-1", "-#") if match else ""
    unit = Numbered(range(0), np.empty(0), pattern).units
    return unit if match and unit == match[2] else ""
