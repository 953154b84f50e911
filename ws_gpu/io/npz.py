"""NumPy's .npz. An array is read whole."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from .base import Options, Sink, Spectra, UnreadableError, check_whole, map_output
from .container import Entry, assemble
from .npy import read_header


def read(path: Path, options: Options) -> Spectra:
    with zipfile.ZipFile(path) as archive:

        def load(member: zipfile.ZipInfo, size: int) -> AnyArray:
            if size > member.file_size:
                raise UnreadableError(
                    f"truncated: {member.filename} is smaller than its header says"
                )
            check_whole(size)
            with archive.open(member) as file:
                return np.lib.format.read_array(file, allow_pickle=False)

        entries = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = read_header(file)
                size = math.prod(shape) * dtype.itemsize
                entries[member.filename[:-4]] = Entry(shape, dtype, partial(load, member, size))
        ours = {"smoothed", "axis", "settings"} <= set(entries)
        return assemble(entries, options, int(entries["axis"].load()) if ours else None)


def outputs(path: Path) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    smoothed = map_output(path.with_name("smoothed.scratch"), dtype, spectra.y.shape)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        arrays = {"smoothed": smoothed, "lam": lam, "status": status, "axis": spectra.axis}
        arrays |= {"settings": json.dumps(settings)} | (
            {} if spectra.x is None else {"x": spectra.x}
        )
        with path.open("wb") as file:
            np.savez(file, **arrays)

    yield Sink(smoothed, finish)
