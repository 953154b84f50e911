"""Text for a console or a log whose encoding lacks some characters, as Windows' code pages do."""

from __future__ import annotations

import codecs
from typing import TextIO

SPELLING = "ws-gpu-spelling"  # for a stream's `errors`
_SPELT = {
    "λ": "lambda",
    "σ": "sigma",
    "µ": "u",
    "μ": "u",
    "×": "x",
    "…": "...",
    "−": "-",
    "–": "-",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Escape what has no spelling, so that two files' names still differ."""
    assert isinstance(error, UnicodeEncodeError)
    spelt = "".join(_SPELT.get(each, each) for each in error.object[error.start : error.end])
    return spelt.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELLING, _spell)


def show(text: str, stream: TextIO | None) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, SPELLING).decode(encoding), file=stream, flush=True)
