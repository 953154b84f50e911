"""Open a TIFF only if all of it is there. Of a damaged one, tifffile gives the pages it can."""

from __future__ import annotations

import logging
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...base.optional import require
from ..options import UnreadableError

_BAD_OFFSET = re.compile(r"invalid (?:value |page )?offset (\d+)")
_BROKEN = re.compile(r"corrupted|failed to read|invalid offset to first page")


def open_whole(path: Path, keep: ExitStack) -> Any:
    size, faults, logger = path.stat().st_size, [], logging.getLogger("tifffile")

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        offset = _BAD_OFFSET.search(text)
        if is_fault := bool(offset and int(offset[1]) >= 8):
            faults.append(text)
        return not (is_fault or _BROKEN.search(text))

    logger.addFilter(note)
    try:
        file = keep.enter_context(require("tifffile", "io").TiffFile(path))
        is_whole = len(file.pages) and _chain_ends(file) and _end_of_pixels(file) <= size
    finally:
        logger.removeFilter(note)
    if faults or not is_whole:
        raise UnreadableError(
            f"truncated or damaged: it points to pages or tags beyond its {size} bytes"
        )
    return file


def _chain_ends(file: Any) -> bool:
    """Tell whether the last page that could be read says that it is the last."""
    if file.is_scanimage:  # its pages are counted by the file's size
        return True
    file.filehandle.seek(file.pages.next_page_offset)
    return bool(file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize))


def _end_of_pixels(file: Any) -> int:
    first, ends = file.pages.first, [0]
    if file.is_imagej and first.is_final:  # a large stack has one page's tags, and then all pixels
        ends.append(first.dataoffsets[0] + first.nbytes * file.imagej_metadata.get("images", 1))
    for series in file.series:
        if series.dataoffset is not None:
            ends.append(series.dataoffset + series.nbytes)
            continue
        pages = (page for page in series.pages if page is not None and page.parent is file)
        for page in pages:
            ends.append(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))))
    return int(max(ends))
