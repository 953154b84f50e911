"""Check that a header's fields hold what they should."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...base.optional import require
from ..options import UnreadableError
from .header import ON_DISK, SIZES, read_header

UNSUPPORTED = ("major frame offsets", "minor frame offsets", "file compression")
PACKING = ("data ignore value", "data gain values", "data offset values")
TITLES = "z plot titles"  # of x and of the values
_WHOLE = r"\+?\d{1,18}"
_NUMBER = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)"
_SINGLE = {
    **dict.fromkeys((*SIZES, "header offset", "byte order", "data type"), _WHOLE),
    "interleave": "|".join(ON_DISK),
    "data ignore value": _NUMBER,
}
_LISTS = {
    **dict.fromkeys(("wavelength", "fwhm", "bbl", *PACKING[1:]), f"({_NUMBER})?"),
    **dict.fromkeys(UNSUPPORTED, _WHOLE),
}


def checked_header(path: Path) -> dict[str, Any]:
    envi = require("spectral.io.envi", "io")
    try:
        header = read_header(path)
    except envi.FileNotAnEnviHeader:
        raise UnreadableError("this is no ENVI header, whose first line is ENVI") from None
    except envi.EnviHeaderParsingError:
        raise UnreadableError("truncated or damaged: a list in the header is not closed") from None
    if missing := [name for name in (*SIZES, "data type", "interleave") if name not in header]:
        raise UnreadableError(f"the header lacks {missing[0]!r}")
    for name, form in (_SINGLE | _LISTS).items():
        items = np.ravel(header.get(name, ())).tolist()
        items = [str(header[name])] if items and name in _SINGLE else items
        for item in (item for item in items if not re.fullmatch(form, item, re.IGNORECASE)):
            raise UnreadableError(f"the header's {name!r} cannot be {item[:40]!r}; correct it")
    if header["data type"] not in envi.envi_to_dtype:
        raise UnreadableError(f"ENVI has no data type {header['data type']}; correct the header")
    if any(int(size) for name in UNSUPPORTED for size in header.get(name, ())):
        raise UnreadableError(
            "compressed data and frame offsets are not supported; export plain data"
        )
    return header
