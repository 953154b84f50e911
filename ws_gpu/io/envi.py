"""ENVI: a text header beside raw data. Cubes are (lines, samples, bands) in any interleave."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..base.array_types import AnyArray
from ..base.optional import require
from .base import (
    Decoded,
    Options,
    Origin,
    Sink,
    Spectra,
    UnreadableError,
    label,
    map_input,
    map_output,
    sibling,
    storable_x,
    unpacked,
)  # fmt: skip
from .text.decode import read_text

_ON_DISK = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_SIZES = ("lines", "samples", "bands")
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".sli", ".hyspex")
_OUTDATED = (
    "data ignore value",
    "data gain values",
    "data offset values",
    "data file",
    "major frame offsets",
    "minor frame offsets",
)
_SPATIAL = (
    "map info",
    "coordinate system string",
    "projection info",
    "geo points",
    "pixel size",
    "x start",
    "y start",
)


def header_beside(path: Path) -> Path | None:
    for header in (
        path.with_name(path.name + ".hdr"),
        path.with_suffix(".hdr"),
        path.with_suffix(".HDR"),
    ):
        if header.is_file() and path.suffix.lower() in _DATA_SUFFIXES:
            return header
    return None


def read(path: Path, options: Options) -> Spectra:
    options.only()
    header_path = header_beside(path) or path
    data_path = _data_beside(path) if header_path == path else path
    header = _read_header(header_path)
    if missing := [name for name in (*_SIZES, "data type", "interleave") if name not in header]:
        raise UnreadableError(f"the header lacks {missing[0]!r}")
    if any(
        int(size) for name in (*_OUTDATED[-2:], "file compression") for size in header.get(name, ())
    ):
        raise UnreadableError(
            "compressed data and frame offsets are not supported; export plain data"
        )
    notes = (
        [] if "byte order" in header else ["the header has no byte order; taken as little-endian"]
    )
    dtype = np.dtype(require("spectral.io.envi", "io").envi_to_dtype[header["data type"]])
    dtype = dtype.newbyteorder(">" if int(header.get("byte order", 0)) else "<")
    layout = _ON_DISK[header["interleave"].lower()]
    shape = tuple(int(header[_SIZES[dim]]) for dim in layout)
    y = map_input(data_path, dtype, shape, int(header.get("header offset", 0))).transpose(
        np.argsort(layout)
    )
    library = "spectral library" in header.get("file type", "").lower()
    spectral = 1 if library else 2

    def per_band(name: str) -> Any:
        if name not in header:
            return None
        values = np.array([float(value) for value in header[name] if value])
        if values.size != y.shape[spectral]:
            raise UnreadableError(
                f"the header has {values.size} of {name!r} for {y.shape[spectral]} bands"
            )
        return values

    ignored = header.get("data ignore value")
    axis = options.axis_or(spectral, 3)
    x, weights = (per_band(name) if axis == spectral else None for name in ("wavelength", "bbl"))
    values = unpacked(y, None if ignored is None else float(ignored))
    gain, offset = per_band("data gain values"), per_band("data offset values")
    if gain is not None or offset is not None:
        values = _Calibrated(
            values, 1.0 if gain is None else gain, 0.0 if offset is None else offset
        )
    origin = Origin(files=(header_path, data_path), notes=tuple(notes), header=header)
    return Spectra(
        values, x, weights, axis, label("wavelength", header.get("wavelength units")), "", origin
    )


class _Calibrated(Decoded):
    """Applies a gain and an offset to each band."""

    def __init__(self, raw: AnyArray, gain: Any, offset: Any) -> None:
        super().__init__(raw, np.asarray, np.float64)
        self.gain, self.offset = (
            np.broadcast_to(gain, raw.shape),
            np.broadcast_to(offset, raw.shape),
        )

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(index) * self.gain[index] + self.offset[index]


def _data_beside(header: Path) -> Path:
    stem = header.with_suffix("")
    for suffix in (*_DATA_SUFFIXES, *map(str.upper, _DATA_SUFFIXES)):
        if (candidate := stem.with_name(stem.name + suffix)).is_file():
            return candidate
    raise UnreadableError(
        f"its data file, such as {stem.name}.img or {stem.name}.raw, is not beside it"
    )


def _read_header(path: Path) -> dict[str, Any]:
    # spectral takes only a path in the locale's encoding, and fails on a blank line in a list.
    text = "".join(f"{line}\n" for line in read_text(path).splitlines() if line.strip())
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parameters with non-lowercase")
        copy = Path(folder, "copy.hdr")
        copy.write_text(text, encoding="locale", errors="replace")
        return dict(require("spectral.io.envi", "io").read_envi_header(str(copy)))


def outputs(path: Path) -> list[Path]:
    headers = sibling(path, "lam"), sibling(path, "status"), path
    return [file for header in headers for file in (header.with_suffix(".img"), header)]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    shape, axis = spectra.y.shape, spectra.axis
    kept = spectra._origin.header if spectra._origin.format == "envi" else None
    if kept is not None:
        header = {name: value for name, value in kept.items() if name not in _OUTDATED}
        smoothed = _create(path, header, shape, dtype, settings)
    else:
        if len(shape) > 3:
            raise ValueError(f"ENVI holds 3 dimensions, and the data have {len(shape)}; write .h5")
        header = {"interleave": "bsq" if axis == 0 and len(shape) == 3 else "bip"}
        if spectra.x is not None:
            unit = re.search(r"\((.*)\)$", spectra.x_label)
            header["wavelength"] = storable_x(spectra.x)[0].tolist()
            header["wavelength units"] = re.sub(r"[{}=;\s]+", " ", unit[1] if unit else "Unknown")
        others = (*shape[:axis], *shape[axis + 1 :])
        cube = _create(
            path, header, (*others, *(1,) * (2 - len(others)), shape[axis]), dtype, settings
        )
        smoothed = np.moveaxis(cube.reshape(*others, shape[axis]), -1, axis)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        spatial = (
            {name: kept[name] for name in _SPATIAL if name in kept} if kept and axis == 2 else {}
        )
        lines = lam.shape[0] if lam.ndim else 1
        for name, values in {"lam": lam, "status": status}.items():
            about = {**spatial, "interleave": "bsq", "band names": [name]}
            size = (lines, math.prod(lam.shape) // lines, 1)
            band = _create(sibling(path, name), about, size, values.dtype, settings)
            band.reshape(values.shape)[...] = values

    yield Sink(smoothed, finish)


def _create(
    path: Path, header: dict[str, Any], shape: tuple[int, ...], dtype: Any, settings: dict[str, Any]
) -> AnyArray:
    envi, dtype = require("spectral.io.envi", "io"), np.dtype(dtype).newbyteorder("<")
    header = {"file type": "ENVI Standard"} | header | dict(zip(_SIZES, shape, strict=True))
    header |= {"header offset": 0, "byte order": 0, "data type": envi.dtype_to_envi[dtype.char]}
    # A value that opens with a brace would be split at its commas.
    header["ws-gpu"] = json.dumps(settings)[1:-1].replace("{", r"\u007b").replace("}", r"\u007d")
    if isinstance(wkt := header.get("coordinate system string"), list):
        header["coordinate system string"] = "{" + ",".join(wkt) + "}"
    envi.write_envi_header(str(path), header)
    layout = _ON_DISK[header["interleave"].lower()]
    stored = map_output(path.with_suffix(".img"), dtype, tuple(shape[dim] for dim in layout))
    return stored.transpose(np.argsort(layout))
