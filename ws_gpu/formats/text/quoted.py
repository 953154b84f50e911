"""Line breaks inside quoted cells. A stand-in keeps such a row on one line until it is split."""

from __future__ import annotations

import re

from .cells import Kind, kind_of

_STAND_IN = "\x1e"
_OTHER_BYTES = bytes(range(256)).translate(None, b'"\n')
_ODD_QUOTES = re.compile(rb'(?m)^(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+"')
# The group holds a quoted cell's further lines.
_CELL = re.compile(rb'"(?<![^\n,;\t|]")(?:[^"\n]|"")*+(?:(\n(?:[^"]|"")*+)"(?=[\n,;\t|]|\Z)|")')


def with_rows_joined(raw: bytes) -> bytes:
    if b'"' not in raw or b'"' not in raw.translate(None, _OTHER_BYTES).replace(b'""', b""):
        return raw  # each line closes its quotes
    parts, done, start = [], 0, 0
    while line := _ODD_QUOTES.search(raw, start):
        start, end = line.start(), _end_of_line(raw, line.start())
        while (cell := _CELL.search(raw, start)) and cell.start() < end:
            if cell[1] is None:
                start = cell.end()
            elif any(map(_is_row, cell[1].decode().split("\n"))):  # a stray quote, or a ditto mark
                break
            else:
                parts += [raw[done : cell.start()], cell[0].replace(b"\n", _STAND_IN.encode())]
                done = start = cell.end()
                end = _end_of_line(raw, start)
        start = end
    return b"".join([*parts, raw[done:]]) if parts else raw


def _end_of_line(raw: bytes, start: int) -> int:
    return raw.find(b"\n", start) + 1 or len(raw)


def with_breaks(cell: str) -> str:
    return cell.strip().replace(_STAND_IN, "\n")


def _is_row(text: str) -> bool:
    kinds = [kind_of(cell.strip()) for cell in re.split(r"[,;\t|]", text)]
    values = kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE)
    return values > 1 or (values == 1 and len(kinds) > 1 and kinds[-1] is not Kind.TEXT)
