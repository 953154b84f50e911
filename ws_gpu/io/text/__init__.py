"""Text tables: decode the bytes, find the table, then find the spectra in it."""

from __future__ import annotations

from pathlib import Path

from ..base import Options, Spectra, UnreadableError
from .decode import read_text
from .layout import arrange
from .table import find_table
from .write import create, outputs

__all__ = ["create", "outputs", "read"]


def read(path: Path, options: Options) -> Spectra:
    options.only(*(name for name in vars(options) if name != "key"))
    if options.decimal not in (None, ".", ",") or options.date_order not in (None, "dmy", "mdy"):
        raise UnreadableError('--decimal must be "." or ",", and --date-order "dmy" or "mdy"')
    return arrange(find_table(read_text(path), options), options)
