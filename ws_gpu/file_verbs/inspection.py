"""What `ws-gpu inspect` says: how a file would be read, and what else it holds."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from ..formats import Options, opened
from ..formats.options import listing
from . import report
from .choices import ReadingOptions
from .console import SPELLING
from .many import FAILURES, listed
from .pipeline import uses_x
from .positions import positions_in

__all__ = ["FAILURES", "SPELLING", "describe", "listed", "positions_in"]

_MOST_SHOWN = 20  # datasets


def describe(path: Path, **options: Unpack[ReadingOptions]) -> str:
    reading = Options(**options)
    try:
        return _one(path, reading)
    except ValueError as error:
        if not (keys := getattr(error, "keys", ())):
            raise
        lines = [str(error)]
    for key in keys[:_MOST_SHOWN]:
        try:
            text = _one(path, replace(reading, key=key), with_rest=False)
        except ValueError as error:
            text = str(error)
        lines.append(f"--key {key}:{text.removeprefix(f'{path}:')}")
    return "\n".join(lines)


def _one(path: Path, reading: Options, with_rest: bool = True) -> str:
    with opened(path, reading) as source:
        use_x = uses_x(path, source, reading, None)
        text = report.understood(path, source, use_x, source.weights is not None)
        rest = [f"{v.name} {v.shape}" if v.shape else v.name for v in source.variables]
        rest += [*source.native_only, *source.unread]
    also = report.indented(["", f"also in the file: {listing(rest, 50)}"])
    return text + also * (with_rest and bool(rest))
