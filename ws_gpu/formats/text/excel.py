"""Excel and OpenDocument workbooks, through calamine. A sheet is read as a text table is."""

from __future__ import annotations

import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...base.optional import require
from ..disk import check_whole
from ..model import Source
from ..options import Options, UnreadableError, choose, others
from . import check_spelling
from .declared import tables_of_cells
from .decode import TEXT_LIMIT
from .formulas import without_results
from .leftovers import passed_over, without_summaries
from .orientation import arrange
from .table import Table


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    check_spelling(options)
    check_whole(path.stat().st_size, TEXT_LIMIT)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_whole(sum(member.file_size for member in archive.infolist()), 2 * TEXT_LIMIT)
    book = keep.enter_context(require("python_calamine", "io").CalamineWorkbook.from_path(path))
    found: list[Table | UnreadableError] = []
    titles, sheets, notes = [], [], []
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python()
        # A sheet that is mostly words is about the data.
        if (
            sum(isinstance(cell, int | float) for row in rows for cell in row) < 6
            and book.sheet_names[1:]
        ):
            notes += [f"sheet {name}"] * bool(rows)
            continue
        try:
            own = tables_of_cells(rows, options)
            tables: list[Table | UnreadableError] = [
                replace(table, notes=table.notes + passed_over(table, own)) for table in own
            ]
        except UnreadableError as error:  # which matters only if this sheet is chosen
            tables = [error]
        titles += [f"{name} {k}" if tables[1:] else name for k in range(len(tables))]
        sheets += [name] * len(tables)
        found += tables
    if not found:
        raise UnreadableError("no sheet holds a table of numbers")
    chosen = choose(titles, options.key)
    if isinstance(table := found[chosen], UnreadableError):
        raise UnreadableError(f"sheet {titles[chosen]}: {table}")
    unset = without_results(path, sheets[chosen])
    table = replace(table, notes=(f"sheet {titles[chosen]}", *table.notes, *unset))
    source = arrange(without_summaries(table), options)
    return replace(source, unread=(*source.unread, *others(titles, chosen), *notes))
