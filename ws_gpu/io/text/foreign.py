"""Formats that are text but no table. Their settings would pass for a spectrum's values."""

from __future__ import annotations

import re

from ..options import UnreadableError

_MARKUP = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*<([A-Za-z_][\w.:-]*)[\s>/]")
_OTHERS = {
    "VAMAS (ISO 14976)": re.compile(rb"\s*VAMAS Surface Chemical Analysis"),
    "JSON": re.compile(rb'\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])(?s:.*)[\]}]\s*\Z'),
}
_LFS_POINTER = b"version https://git-lfs"


def refuse_foreign(raw: bytes) -> None:
    if raw.startswith(_LFS_POINTER):
        raise UnreadableError("this is only a pointer to a file; fetch that with git lfs pull")
    name = next((name for name, form in _OTHERS.items() if form.match(raw)), None)
    if name := name or _markup(raw):
        raise UnreadableError(f"this is {name}, which is not read; export it as a table of text")


def _markup(raw: bytes) -> str | None:
    """Name a document of XML. Some exports only have a header of it, above a table."""
    if (root := _MARKUP.match(raw)) is None:
        return None
    is_closed = b"</" + root[1] in raw
    is_document = raw[-100:].rstrip().endswith(b">") if is_closed else raw.startswith(b"<?xml")
    if not is_document:
        return None
    return "HTML" if root[1].lower() == b"html" else f"XML (<{root[1].decode()}>)"
