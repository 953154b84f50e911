"""From a file's bytes to text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ...base.optional import require
from ..disk import check_whole, open_bytes
from ..model import Caution
from ..ole import OLE, OLE_REFUSAL
from ..options import UnreadableError

TEXT_LIMIT = 512 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN_SHARE = 0.5  # of a word's letters; more accents than that is another alphabet
_HEAD = 1 << 16  # bytes that a header may take
_SECTOR = 512  # bytes
# A disk's lost sector is longer than this padding.
_PADDING = re.compile(rb"(?<!\0)\0{1,511}(?=[ \t]*[\r\n])")
_NOT_A_HEADER = re.compile(rb"[\1-\x08\x0e-\x19]|(?:^|[\r\n])[-+. ]*\d[-+\d.,;eE \t]*[\r\n\0]")


def read_text(path: Path) -> str:
    return read_utf8(path)[0].decode()


def read_utf8(path: Path) -> tuple[bytes, tuple[Caution, ...]]:
    """Return UTF-8 with Unix line ends, and notes. A `str` could take four times the memory."""
    check_whole(path.stat().st_size, TEXT_LIMIT)
    parts, size = [], 0
    with open_bytes(path) as file:
        while part := file.read(max(1 << 16, min(path.stat().st_size, 1 << 22))):
            parts.append(part)
            check_whole(size := size + len(part), TEXT_LIMIT)
    raw = b"".join(parts)
    del parts
    if raw.startswith(OLE):
        raise UnreadableError(OLE_REFUSAL)
    encoding = _encoding(raw)
    if encoding != "utf-8":
        raw = raw.decode(encoding, "strict" if encoding.startswith("utf") else "replace").encode()
    for invisible in () if raw.isascii() else ("\ufeff", "\u200b"):
        raw = raw.replace(invisible.encode(), b"")
    raw, notes = _without_tail(raw)
    raw = _without_padding(raw)
    if (place := raw.find(b"\x00")) >= 0:
        raise _not_text(raw[:place])
    for ending in (b"\r\r\n", b"\r\n", b"\r") if b"\r" in raw else ():
        raw = raw.replace(ending, b"\n")
    return raw, notes


def _without_tail(raw: bytes) -> tuple[bytes, tuple[Caution, ...]]:
    """Drop the NULs at the end. More than fill up a block may stand for rows that were lost."""
    if b"\x00" not in raw:
        return raw.rstrip(b"\x1a"), ()
    end = raw.find(b"\x00", len(raw.rstrip(b"\x00\x1a\r\n\t ")))
    if end < 0:
        return raw.rstrip(b"\x1a"), ()
    count = raw.count(b"\x00", end)
    doubt = (
        f"the text ends in {count} NUL bytes, as after an interrupted write; rows may be missing"
    )
    return raw[:end].rstrip(b"\x1a"), (Caution(doubt),) * (count >= _SECTOR)


def _not_text(before: bytes) -> UnreadableError:
    line = before.count(b"\n") + 1
    if line > 3 and not re.search(rb"[\1-\x08\x0e-\x19]", before):
        return UnreadableError(
            f"line {line} holds NUL bytes, which are not text; the file is damaged, or binary from "
            "there on; export it again as text"
        )
    return UnreadableError("this is not text, nor a format known by its suffix; export it as text")


def _without_padding(raw: bytes) -> bytes:
    """Drop the NULs that fill up a header's lines. Among the data, they are damage."""
    end = raw.rfind(b"\x00") + 1
    if not 0 < end <= _HEAD or _NOT_A_HEADER.search(raw, 0, end):
        return raw
    return _PADDING.sub(b"", raw[:_HEAD]) + raw[_HEAD:]


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:400]
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[first::2].count(0) > len(start) / 4 > 10 * start[1 - first :: 2].count(0):
            return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for first in range(0, 0 if raw.isascii() else len(raw), 1 << 20):
            decoder.decode(raw[first : first + (1 << 20)], final=first + (1 << 20) >= len(raw))
    except UnicodeDecodeError:
        return _code_page(raw)
    return "utf-8"


def _code_page(raw: bytes) -> str:
    """Guess a legacy encoding. They all agree on digits, so only labels are at stake."""
    words = [word for word in raw[:200_000].split() if len(word) > 3 and not word.isascii()]
    if all(sum(byte > 127 for byte in word) <= _WESTERN_SHARE * len(word) for word in words):
        return "cp1252"  # a stray µ or ° is too little for statistics
    best = require("charset_normalizer", "io").from_bytes(b" ".join(words)).best()
    return str(best.encoding) if best and not best.encoding.startswith("utf") else "cp1252"
