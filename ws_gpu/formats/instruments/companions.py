"""Formats that are several files, paired by name. Windows programs mix the letter case of these."""

from __future__ import annotations

import os
import re
from pathlib import Path

# By the suffix of a part, those of the files that may describe it.
_DESCRIBED_BY = {
    ".ibd": (".imzml",),
    **dict.fromkeys((".dat", ".seq"), (".bsp", ".dmt")),
    **dict.fromkeys((".dmd", ".drd", ".dms"), (".dmt",)),
}
TILE = re.compile(r"(.*)_(\d{4})_(\d{4})\.(dmd|drd)", re.IGNORECASE)


def beside(path: Path, name: str) -> Path | None:
    if (exact := path.with_name(name)).is_file():
        return exact
    alike = (other for other in path.parent.iterdir() if other.name.casefold() == name.casefold())
    return min(filter(Path.is_file, alike), default=None)


def described_by(path: Path) -> Path | None:
    """Return the main file of which this one is a part, if there is one."""
    suffixes = _DESCRIBED_BY.get(path.suffix.lower())
    if not suffixes or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        start = file.read(512)
    is_text = b"\0" not in start or start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if is_text and path.suffix.lower() == ".dat":  # an export under the same name
        return None
    stem = tile[1] if (tile := TILE.fullmatch(path.name)) else path.stem
    return next(filter(None, (beside(path, stem + suffix) for suffix in suffixes)), None)
