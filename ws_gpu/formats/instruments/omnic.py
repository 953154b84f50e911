"""Thermo's OMNIC spectra, groups and series, through spectrochempy-omnic."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...base.optional import require
from ..disk import check_whole
from ..model import Source
from ..options import Options
from .rows import from_rows


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    check_whole(path.stat().st_size)
    reader = require("spectrochempy_omnic", "io").OMNICReader
    found = reader(path.read_bytes(), suffix=path.suffix.lower())
    y = np.atleast_2d(found.data)
    names = found.y_labels[-1] if found.y_labels is not None else ()
    labels = {"time": found.y} | ({"name": names} if np.shape(names) == y.shape[:1] else {})
    return from_rows(
        y,
        [found.x],
        options,
        labels,
        x_label=found.x_title or "",
        x_units=found.x_units or "",
        y_label=found.title or "",
        groups={"": {"title": found.original_name} if found.original_name else {}},
    )
