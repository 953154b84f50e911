"""Text tables: decode the bytes, find the tables, then find the spectra in one."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..model import Source
from ..options import Options, UnreadableError
from .analysers import from_analyser
from .commas import with_numbers_joined
from .counts import against_count
from .declared import declared_tables, from_asp
from .decode import read_utf8
from .dialect import find_dialect
from .endtoend import parted
from .find import find_tables, pick
from .foreign import refuse_foreign
from .leftovers import check_last_row, overflows, passed_over, without_summaries
from .lines import Lines
from .orientation import arrange
from .quoted import with_rows_joined
from .remarks import without_labelled_values
from .scales import with_header_x
from .suffixed import without_per_cent
from .wrapped import doubt_of_wrapping, from_wrapped, is_plain
from .write import create, outputs

__all__ = ["create", "outputs", "read"]


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    check_spelling(options)
    raw, notes = read_utf8(path)
    source = _from_text(raw, path.suffix.lower(), options)
    return replace(source, notes=(*source.notes, *notes))


def _from_text(raw: bytes, suffix: str, options: Options) -> Source:
    refuse_foreign(raw, options)
    lines = Lines.of(raw := with_rows_joined(raw))
    if not len(lines):
        raise UnreadableError("found no table of numbers")
    # An axis or a column that is asked for says that the text is a table.
    is_open = options.axis is None and not options.names_columns
    if is_open and options.key is None and (source := from_analyser(lines, options)):
        return source
    respelt: tuple[str, ...] = ()
    tables = declared_tables(lines, options)
    is_declared = tables is not None
    if tables is None:
        lines, respelt = without_per_cent(lines, options.decimal)
        dialect = find_dialect(lines, options.decimal)
        joined, said = with_numbers_joined(lines, dialect, options.decimal)
        respelt += said
        if joined is not lines:
            lines, options = joined, replace(options, decimal=".")
            dialect = find_dialect(lines, ".", ",")
        try:
            tables = find_tables(lines, options, dialect)
        except UnreadableError:  # such as at the short line that ends wrapped values
            if is_open and (source := from_wrapped(lines, dialect, options)):
                return source
            raise
        if is_open and not is_plain(tables) and (source := from_wrapped(lines, dialect, options)):
            return source
    table, unread = pick(tables, options)
    check_last_row(table)
    if suffix == ".asp" and table.width == 1:
        return from_asp(table, options)
    if suffix == ".xye" and table.width == 3 and not table.headers:
        table = replace(table, above=[["x", "y", "sigma"]])
    data = without_labelled_values(table)
    source = (is_open and with_header_x(data)) or arrange(without_summaries(data), options)
    source = source if options.names_columns else parted(data, source)
    if table.scan.lines.raw is lines.raw:
        rest = len(lines) - sum(other.height + len(other.above) for other in tables)
        unread += (f"{rest} line(s) of titles and notes",) * (rest > 0)
    notes = (*source.notes, *respelt, *passed_over(table, tables, is_declared), *overflows(table))
    notes += tuple(against_count(table, tables, source))
    notes += doubt_of_wrapping(table, source) if is_open else ()
    return replace(source, unread=source.unread + unread, notes=notes)


def check_spelling(options: Options) -> None:
    if options.decimal not in (None, ".", ",") or options.date_order not in (None, "dmy", "mdy"):
        raise UnreadableError('--decimal must be "." or ",", and --date-order "dmy" or "mdy"')
