"""Line breaks inside quoted cells. A stand-in keeps such a row on one line until it is split."""

from __future__ import annotations

import re

from .cells import Kind, kind_of

_STAND_IN = "\x1e"
_OPEN_CELL = re.compile(
    rb'"(?<![^\n,;\t|]")(?:[^"\n]|"")*+(?:(\n(?:[^"]|"")*+)"(?=[\n,;\t|]|\Z)|")'
)


def with_rows_joined(raw: bytes) -> bytes:
    if b'"' not in raw:
        return raw
    parts, done, start = [], 0, 0
    while cell := _OPEN_CELL.search(raw, start):
        start = cell.end()
        if cell[1] is None:
            continue
        if any(map(_is_row, cell[1].decode().split("\n"))):  # a stray quote, or a ditto mark
            start = cell.start() + 1
        else:
            parts += [raw[done : cell.start()], cell[0].replace(b"\n", _STAND_IN.encode())]
            done = start
    return b"".join([*parts, raw[done:]]) if parts else raw


def with_breaks(cell: str) -> str:
    return cell.strip().replace(_STAND_IN, "\n")


def _is_row(text: str) -> bool:
    kinds = [kind_of(cell.strip()) for cell in re.split(r"[,;\t|]", text)]
    values = kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE)
    return values > 1 or (values == 1 and len(kinds) > 1 and kinds[-1] is not Kind.TEXT)
