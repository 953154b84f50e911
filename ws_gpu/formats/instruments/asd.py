"""ASD field spectrometers, through pyASDReader."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...base.optional import require
from ..model import Source
from ..options import Options, UnreadableError, choose, others
from .quiet import quiet
from .rows import from_rows

_DOUBLES = 2  # the header's code for the one type of value that the library reads


def _library() -> Any:
    """Import it without its set-up, which takes over logging and starts a log file here."""
    harmless = ModuleType("pyASDReader.logger_setup")
    vars(harmless)["setup_logging"] = lambda *_: None
    sys.modules.setdefault(harmless.__name__, harmless)
    return require("pyASDReader", "io")


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    with quiet("pyASDReader"):  # it logs its failures, and leaves the fields empty
        file = _library().ASDFile(str(path))
    about = file.metadata
    if about is not None and about.dataFormat.value != _DOUBLES:
        raise UnreadableError(
            "its values are not doubles, which is not supported; export it as text"
        )
    if about is None or file.digitalNumber is None:
        raise UnreadableError("it is truncated, or from an instrument that is not supported")
    found = {"raw": file.digitalNumber}
    reference = getattr(file.referenceData, "spectra", None)
    if reference is not None and reference.any():
        ratio = found["raw"] / np.where(reference != 0, reference, np.nan)
        found |= {"reference": reference, "reflectance": ratio}
    titles = list(found)
    chosen = choose(titles, options.key, [0])
    return from_rows(
        [found[titles[chosen]]],
        [about.channel1Wavelength + about.wavelengthStep * np.arange(about.channels)],
        options,
        x_label="wavelength (nm)",
        y_label=titles[chosen],
        unread=(*others(titles, chosen), "the instrument's metadata"),
        notes=(f"the {titles[chosen]} spectrum",),
    )
