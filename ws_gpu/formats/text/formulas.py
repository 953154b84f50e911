"""Formulas that a program wrote to a workbook and none worked out. Calamine does not tell."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from ..model import Caution
from ..options import listing

_FORMULA = re.compile(rb'<c r="(\w+)"([^<>]*)>\s*<f\b[^<>]*(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*)</v>)?')
_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


def without_results(path: Path, sheet: str) -> tuple[Caution, ...]:
    if not zipfile.is_zipfile(path):
        return ()
    with zipfile.ZipFile(path) as archive:
        if (member := _member(archive, sheet)) is None:
            return ()
        cells = _FORMULA.findall(archive.read(member))
        # XlsxWriter stores 0 for each, and asks the spreadsheet to work them out.
        is_deferred = b'fullCalcOnLoad="1"' in archive.read(_BOOK)
    is_unset = is_deferred and all(value in (b"", b"0") for *_, value in cells)
    # An empty text is a result.
    found = [
        cell.decode() for cell, kind, value in cells if is_unset or not (value or b'"str"' in kind)
    ]
    note = Caution(
        f"the formulas in {listing(found, 3)} have no stored result, and read as missing or 0; "
        "recalculate and save the workbook in a spreadsheet, or pick other columns with --y-column"
    )
    return (note,) * bool(found)


def _member(archive: zipfile.ZipFile, sheet: str) -> str | None:
    members = archive.namelist()
    if _BOOK not in members or _LINKS not in members:
        return None
    book, links = (ElementTree.fromstring(archive.read(name)) for name in (_BOOK, _LINKS))
    entries = (entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    ids = [value for entry in entries for key, value in entry.items() if key.endswith("}id")]
    target = next((link.get("Target", "") for link in links if link.get("Id") in ids), "")
    member = target[1:] if target.startswith("/") else f"xl/{target}"
    return member if member in members else None
