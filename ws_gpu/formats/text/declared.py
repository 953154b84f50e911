"""Text formats that declare their columns: Orange's, ECSV, IPAC, PCDDB, and Agilent's .asp."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, time
from itertools import pairwise, product
from typing import Any

import numpy as np

from ...base.optional import require
from ..model import Source, spectra
from ..options import Options, UnreadableError
from .cells import Kind
from .dialect import find_dialect, split
from .find import find_tables
from .lines import Lines, is_blank
from .table import Table

_NUMERIC = ("c", "continuous", "numeric", "n")
_FLAGS = re.compile(r"((class|meta|ignore|weight|[cmiw])\b ?|\S+=\S*\s?)*")
_PCDDB_TITLE = re.compile(r"(DATA|CALIBRATION|PCDDB-END)\s*(?:\((.*)\))?\s*$")
_ASP_HEADER = 6  # lines: the count, the first and last x, and three settings


def declared_tables(lines: Lines, options: Options) -> list[Table] | None:
    if lines.raw.startswith(b"# %ECSV") and importlib.util.find_spec("astropy"):
        return _ecsv(lines, options)
    if lines.raw.startswith(b"PCDDB DATA FILE"):
        return _pcddb(lines, options)
    top = next((text for text in map(lines.line, lines.numbers) if text[0] != "\\"), "").rstrip()
    if top.startswith("|") and top.endswith("|") and "|" not in lines[-1]:
        table = require("astropy.table", "io").Table.read(lines.text(), format="ascii.ipac")
        columns = (column.tolist() for column in table.itercols())
        return tables_of_cells([_labels(table), *zip(*columns, strict=True)], options)
    return _orange(lines, options)


def tables_of_cells(rows: Iterable[Iterable[Any]], options: Options) -> list[Table]:
    """Find the tables among cells that a library has read."""

    def spelt(cell: Any) -> str:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0")
        if isinstance(cell, date | time):
            return cell.isoformat()
        text = " ".join(str("" if cell is None else cell).split())
        return '"{}"'.format(text.replace('"', '""')) if '"' in text else text

    lines = Lines.of("".join("\t".join(map(spelt, row)) + "\n" for row in rows).encode())
    found = find_tables(lines, options, find_dialect(lines, options.decimal, "\t"))
    notes = (
        table.notes[0].replace("lines", "rows").replace(", split at tabs", "") for table in found
    )
    return [replace(table, notes=(note,)) for table, note in zip(found, notes, strict=True)]


def _labels(table: Any) -> list[str]:
    return [f"{c.name} ({c.unit})" if c.unit else c.name for c in table.itercols()]


def _ecsv(lines: Lines, options: Options) -> list[Table]:
    """Have astropy read the header alone. The rows are plain, and it is slow on them."""
    start = next(k for k in range(len(lines)) if not lines[k].startswith("#"))
    top = (lines[k][2:] for k in range(1, start) if not lines[k].startswith("##"))
    header = require("astropy.table.meta", "io").get_header_from_yaml(top)
    body, columns = lines.only(slice(start, None)), header["datatype"]
    (table,) = find_tables(body, options, find_dialect(body, ".", header.get("delimiter", " ")))
    units = [f"[{column['unit']}]" if column.get("unit") else "" for column in columns]
    return [replace(table, above=[[column["name"] for column in columns], units])]


def _pcddb(lines: Lines, options: Options) -> list[Table]:
    """Each section numbers its columns in its title. The calibration is read only on request."""
    titles = [(k, found) for k in range(len(lines)) if (found := _PCDDB_TITLE.match(lines[k]))]
    if len(titles) < 2 or titles[-1][1][1] != "PCDDB-END":
        raise UnreadableError("truncated: it lacks its data, or the line PCDDB-END")
    tables = []
    for (start, title), (stop, _) in pairwise(titles):
        if stop > start + 1 and (title[1] == "DATA" or options.key is not None):
            body = lines.only(slice(start + 1, stop))
            table = find_tables(body, options, find_dialect(body, "."))[0]
            names = [name.strip(" .") for name in re.split(r"\d+\.", title[2] or "")[1:]]
            above = [names] if len(names) == table.width else []
            tables.append(replace(table, above=above, title=title[1]))
    if not tables:
        raise UnreadableError("found no table of numbers")
    return tables


def _orange(lines: Lines, options: Options) -> list[Table] | None:
    """Under the names, Orange has a row of types and a row of roles."""
    filled = [k for k in range(min(len(lines) - 1, 20)) if not is_blank(lines[k])]
    for (top, below), separator in product(pairwise(filled), "\t,;"):
        types = [cell.strip(' "') for cell in lines[below][:200].split(separator)]
        if 2 * sum(kind in _NUMERIC for kind in types) > len(types) > 1:
            names, types = split(lines[top], separator), split(lines[below], separator)
            break
    else:
        return None
    if len(types) != len(names):
        return None
    roles = split(lines.line(lines.numbers[below] + 1), separator)
    has_roles = all(map(_FLAGS.fullmatch, roles))
    roles = (roles * has_roles + [""] * len(names))[: len(names)]
    body = lines.only(lines.numbers > lines.numbers[below] + has_roles)
    dialect = find_dialect(body, options.decimal, separator)
    kinds = (
        found if kind in (*_NUMERIC, "") or found is Kind.DATE else Kind.TEXT
        for kind, found in zip(types, [*dialect.kinds, *[Kind.MISSING] * len(types)], strict=False)
    )
    labels = frozenset(k for k, role in enumerate(roles) if role and "=" not in role.split()[0])
    tables = find_tables(body, options, dialect._replace(kinds=tuple(kinds)))
    if (width := max(table.width for table in tables)) > len(names):
        raise UnreadableError(f"its rows have {width} cells, and its header {len(names)}")
    return [
        replace(t, above=[row[: t.width] for row in (names, types, roles)], labels=labels)
        for t in tables
    ]


def from_asp(table: Table, options: Options) -> Source:
    values = table.values(0)
    count = values.size - _ASP_HEADER
    if values[0] != count:
        raise UnreadableError(
            f"truncated: line 1 promises {values[0]:g} points, and it has {count}"
        )
    x = np.linspace(values[1], values[2], count)
    note = f"x from its first {_ASP_HEADER} lines"
    y, axis = values[_ASP_HEADER:], options.axis_or(0, 1)
    return spectra(y, axis, x, x_label="wavenumber (1/cm)", is_table=True, notes=(note,))
