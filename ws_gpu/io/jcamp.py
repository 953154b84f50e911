"""JCAMP-DX, through the jcamp package."""

from __future__ import annotations

import io
from contextlib import redirect_stdout
from pathlib import Path

from ..base.optional import require
from .base import Options, Origin, Spectra, UnreadableError
from .text.decode import read_text
from .vendor import choose_block


def read(path: Path, options: Options) -> Spectra:
    options.only("key")
    jcamp, lines = require("jcamp", "io"), read_text(path).splitlines()
    if not any(line.strip().upper().startswith("##END") for line in lines[-50:]):
        raise UnreadableError("truncated: there is no ##END= line")
    with redirect_stdout(io.StringIO()) as complaints:  # the package prints its failed checks
        whole = jcamp.read([line.partition("$$")[0].strip() + "\n" for line in lines])
    for complaint in complaints.getvalue().splitlines():
        if not complaint.startswith("X-Check"):  # which assumes that x has steps of about 1
            raise UnreadableError(f"the data fail JCAMP's own check: {complaint}")
    blocks = [block for block in whole.get("children", [whole]) if len(block["y"])]
    if not blocks:
        raise UnreadableError(
            "it has no XYDATA or XYPOINTS; NTUPLES are not supported, so export it as text"
        )
    block = blocks[choose_block([str(block.get("title", "")) for block in blocks], options.key)]
    labels = (str(block.get(name, "")) for name in ("xunits", "yunits"))
    return Spectra(
        block["y"],
        block["x"],
        None,
        options.axis_or(0, 1),
        next(labels),
        next(labels),
        Origin(is_table=True),
    )
