"""PerkinElmer's spectra (.sp) and images (.fsm), through specio."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...base.optional import require
from ..disk import check_whole
from ..model import Source
from ..options import Options, UnreadableError
from .rows import from_rows


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    check_whole(path.stat().st_size)
    with path.open("rb") as file:
        is_image = not file.read(6).endswith(b"2D")
    found = require("specio_py310", "io").specread(str(path), format="FSM" if is_image else "SP")
    y, about, labels = np.atleast_2d(found.amplitudes), found.meta, {}
    if is_image:
        if len(y) != about["n_x"] * about["n_y"]:
            raise UnreadableError(f"truncated: it has {len(y)} of its spectra")
        rows, columns = np.divmod(np.arange(len(y)), about["n_x"])
        labels["map_x"] = about["x_init"] + about["x_delta"] * columns
        labels["map_y"] = about["y_init"] + about["y_delta"] * rows
    plain = {k: v.strip("\0") if isinstance(v, str) else v for k, v in about.items()}
    source = from_rows(y, [found.wavelength], options, labels, groups={"": plain})
    return replace(source, is_table=not is_image)
