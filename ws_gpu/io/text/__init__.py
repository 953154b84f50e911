"""Text tables: decode the bytes, find the tables, then find the spectra in one."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..model import Source
from ..options import Options, UnreadableError
from .declared import declared_tables, from_asp
from .decode import read_utf8
from .dialect import find_dialect
from .find import find_tables, pick
from .lines import Lines
from .orientation import arrange
from .write import create, outputs

__all__ = ["create", "outputs", "read"]


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    check_spelling(options)
    lines = Lines.of(read_utf8(path))
    if not len(lines):
        raise UnreadableError("found no table of numbers")
    tables = declared_tables(lines, options) or find_tables(
        lines, options, find_dialect(lines, options.decimal)
    )
    table, unread = pick(tables, options)
    if path.suffix.lower() == ".asp" and table.width == 1:
        return from_asp(table, options)
    if path.suffix.lower() == ".xye" and table.width == 3 and not table.headers:
        table = replace(table, above=[["x", "y", "sigma"]])
    source = arrange(table, options)
    if table.scan.lines.raw is lines.raw:
        rest = len(lines) - sum(other.height + len(other.above) for other in tables)
        unread += (f"{rest} line(s) of titles and notes",) * (rest > 0)
    return replace(source, unread=source.unread + unread)


def check_spelling(options: Options) -> None:
    if options.decimal not in (None, ".", ",") or options.date_order not in (None, "dmy", "mdy"):
        raise UnreadableError('--decimal must be "." or ",", and --date-order "dmy" or "mdy"')
