"""Formats that are text but no plain table. Their settings or indices would pass for spectra."""

from __future__ import annotations

import re

from ..options import Options, UnreadableError

_MARKUP = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*<([A-Za-z_][\w.:-]*)[\s>/]")
_OTHERS = {
    "VAMAS (ISO 14976)": re.compile(rb"\s*VAMAS Surface Chemical Analysis"),
    "JSON": re.compile(rb'\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])(?s:.*)[\]}]\s*\Z'),
}
_LFS_POINTER = b"version https://git-lfs"
_HEAD = 1 << 16  # bytes, within which a format shows what it is
_CIF = re.compile(rb"(?im)^(?:#\\#CIF_|[ \t]*_pd_[a-z]+[_.]|data_\S+\s+(?:#.*\n\s*)*(?:loop)?_)")
_NEASPEC = re.compile(
    rb"(?m)^(?:# *www\.neaspec\.com|Row[\t,]Column[\t,](?:Omega|Run[\t,](?:Channel|Depth|Omega)))"
)
_BY_COLUMNS = (
    "for one spectrum name --x-column and --y-column, and for a line of pixels or one pixel's runs "
    "also --group-column; export a map in another format"
)


def refuse_foreign(raw: bytes, options: Options) -> None:
    if raw.startswith(_LFS_POINTER):
        raise UnreadableError("this is only a pointer to a file; fetch that with git lfs pull")
    name = next((name for name, form in _OTHERS.items() if form.match(raw)), None)
    if name := name or _markup(raw):
        raise UnreadableError(f"this is {name}, which is not read; export it as a table of text")
    if options.x_column is not None and options.y_columns:  # then nothing is left to guess
        return
    if _CIF.search(raw, 0, _HEAD):
        raise UnreadableError(
            "this is CIF, which is not read; export the pattern as a table, such as .xy or .xye"
        )
    if (found := _NEASPEC.search(raw, 0, _HEAD)) is None:
        return
    is_by_rows = found[0].endswith(b"Channel")
    if not (is_by_rows and options.axis == 1):
        remedy = "pass --axis 1 to read each row as a series" if is_by_rows else _BY_COLUMNS
        raise UnreadableError(
            f"this is neaspec's text, whose pixels, runs and channels are not told apart; {remedy}"
        )


def _markup(raw: bytes) -> str | None:
    """Name a document of XML. Some exports only have a header of it, above a table."""
    if (root := _MARKUP.match(raw)) is None:
        return None
    is_closed = b"</" + root[1] in raw
    is_document = raw[-100:].rstrip().endswith(b">") if is_closed else raw.startswith(b"<?xml")
    if not is_document:
        return None
    return "HTML" if root[1].lower() == b"html" else f"XML (<{root[1].decode()}>)"
