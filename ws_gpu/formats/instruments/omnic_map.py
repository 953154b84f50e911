"""Thermo's OMNIC maps. Each spectrum is a label of fixed length, then its values."""

from __future__ import annotations

import re
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..disk import check_whole
from ..model import Source, spectra
from ..options import Options, UnreadableError

_POINTER, _BEFORE = 372, 204  # where an offset is, and how far before it the axis is described
_RECORD = [("head", "V16"), ("label", "S84")]
_WAVENUMBERS = 1  # OMNIC's code for the unit


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    check_whole(path.stat().st_size)
    raw = path.read_bytes()
    if not (first := re.search(rb"Spectrum 1 of (\d+)", raw)):
        raise UnreadableError("it holds no map, and may be truncated; export it as ENVI")
    (offset,), count = struct.unpack_from("<I", raw, _POINTER), int(first[1])
    points, unit, _, last, start = struct.unpack_from("<3I2f", raw, offset - _BEFORE)
    record = np.dtype([*_RECORD, ("y", "<f4", (points,))])
    records = np.frombuffer(raw, record, count, first.start() - record["head"].itemsize)
    # The layout is not published, so each label must be where it is expected.
    if not all(t.startswith(b"Spectrum %d of" % k) for k, t in enumerate(records["label"], 1)):
        raise UnreadableError("its spectra are laid out in an unknown way; export it as ENVI")
    options.only_last_axis(2)
    return spectra(
        np.array(records["y"]),
        1,
        np.linspace(start, last, points),
        x_label="wavenumber (1/cm)" * (unit == _WAVENUMBERS),
        dims=("spectrum",),
        unread=("the map's positions and pictures",),
    )
