"""From a file's bytes to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...base.optional import require
from ..base import UnreadableError, check_whole

TEXT_LIMIT = 512 << 20
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh9": bz2.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN_SHARE = 0.5  # of a word's letters; more accents than that is another alphabet


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        magic = file.read(6)
    opener = next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), open)
    raw = bytearray()
    with opener(path, "rb") as file:
        while part := file.read(1 << 24):
            raw += part
            check_whole(len(raw), TEXT_LIMIT)
    text = _decode(bytes(raw)).replace("\ufeff", "").replace("\u200b", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise UnreadableError(
            "this is not text, nor a format known by its suffix; export it as text"
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    start = raw[:400]
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[first::2].count(0) > len(start) / 4 > 10 * start[1 - first :: 2].count(0):
            return raw.decode(encoding)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(_code_page(raw), errors="replace")


def _code_page(raw: bytes) -> str:
    """Guess a legacy encoding. They all agree on digits, so only labels are at stake."""
    words = [word for word in raw[:1_000_000].split() if len(word) > 3 and not word.isascii()]
    if all(sum(byte > 127 for byte in word) <= _WESTERN_SHARE * len(word) for word in words):
        return "cp1252"  # a stray µ or ° is too little for statistics
    best = require("charset_normalizer", "io").from_bytes(b" ".join(words)).best()
    return str(best.encoding) if best and not best.encoding.startswith("utf") else "cp1252"
