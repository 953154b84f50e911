"""Map an ENVI cube or spectral library."""

from __future__ import annotations

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...base.optional import require
from .. import geo
from ..disk import map_input, unpacked
from ..model import Caution, Source, Variable, spectra
from ..names import band_axis_name, numbered, safe_name, split_label
from ..options import Options, UnreadableError
from .fields import PACKING, TITLES, UNSUPPORTED, checked_header
from .header import ON_DISK, PER_BAND, PROJECTION, SIZES, place_in
from .pairs import data_files, header_of

_UNDERSTOOD = {
    *(*SIZES, *PROJECTION, *PER_BAND, *PACKING, *UNSUPPORTED, "data type", "interleave"),
    *("byte order", "header offset", "file type", "data file", "wavelength", "wavelength units"),
    *("data units", "ws-gpu"),
}


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    header_path = path if path.suffix.lower() == ".hdr" else header_of(path) or path
    header = checked_header(header_path)
    data_path, cube = _mapped(path, header_path, header)
    is_library = "spectral library" in header.get("file type", "").lower()
    spectral = 1 if is_library else 2

    def per_band(name: str) -> Any:
        if name not in header:
            return None
        values = np.array([float(value) for value in np.ravel(header[name]) if value])
        if values.size != cube.shape[spectral]:
            raise UnreadableError(
                f"the header has {values.size} of {name!r} for {cube.shape[spectral]} bands"
            )
        return values

    gain, offset = (per_band(name) for name in PACKING[1:])
    terms = [t if t is None else t.reshape(-1, *(1,) * is_library) for t in (gain, offset)]
    ignored = header.get("data ignore value")
    values = unpacked(
        cube,
        None if ignored is None else float(ignored),
        1 if terms[0] is None else terms[0],
        0 if terms[1] is None else terms[1],
    )
    notes = (
        [] if "byte order" in header else ["the header has no byte order; taken as little-endian"]
    )
    spare = data_path.stat().st_size - int(header.get("header offset", 0)) - cube.nbytes
    if cube.size and spare >= cube.nbytes // max(cube.shape):  # a line or a band, not padding
        notes.append(Caution(f"the header leaves out the last {spare} bytes of {data_path.name}"))
    x, units = per_band("wavelength"), header.get("wavelength units", "")
    run = numbered(header.get("band names", [])) if x is None else None
    if run and run.x.size == cube.shape[spectral] and run.is_physical:
        x, units = run.x, "" if run.x.dtype.kind == "M" else run.units or units
        notes.append("x from the band names")
    axis = options.axis_or(spectral, 3)
    is_spectral, names = axis == spectral, [*geo.DIMS, "band"]
    variables: tuple[Variable, ...] = ()
    if "map info" in header and not is_library:
        variables = geo.as_variables(*place_in(header)[:2], *cube.shape[:2])
    # Other programs' titles may be defaults that describe nothing.
    titles = np.ravel(header.get(TITLES, []) if "ws-gpu" in header and x is not None else [])
    title = str(titles[0]) if titles.size else ""
    along = safe_name(split_label(title)[0]) or band_axis_name(x)
    for name in PER_BAND if is_spectral else ():
        listed = np.array([item for item in np.ravel(header.get(name, [])) if item])
        if listed.size == cube.shape[axis]:
            listed = listed if name == "band names" else listed.astype(float)
            variables += (Variable(name.replace(" ", "_"), (along,), listed, {}, True),)
    about = {name: value for name, value in header.items() if name not in _UNDERSTOOD}
    return spectra(
        values,
        axis,
        x if is_spectral else None,
        x_label=title or along,
        x_units="" if units.lower() == "unknown" else units,
        y_units=str(header.get("data units", "")),
        dims=names[:axis] + names[axis + 1 :] if variables and not is_library else (),
        attrs={"grid_mapping": geo.GRID_MAPPING} if variables[:1] and not variables[0].dims else {},
        weights=per_band("bbl") if is_spectral else None,
        variables=variables,
        groups={"": about},
        native=header,
        notes=tuple(notes),
        files=(header_path, data_path),
    )


def _mapped(path: Path, header_path: Path, header: dict[str, Any]) -> tuple[Path, Any]:
    dtype = np.dtype(require("spectral.io.envi", "io").envi_to_dtype[header["data type"]])
    dtype = dtype.newbyteorder(">" if int(header.get("byte order", 0)) else "<")
    layout, offset = ON_DISK[header["interleave"].lower()], int(header.get("header offset", 0))
    shape = tuple(int(header[SIZES[dim]]) for dim in layout)
    beside, size = data_files(header_path), offset + math.prod(shape) * dtype.itemsize
    fitting = [file for file in beside if file.stat().st_size == size]
    if path == header_path:
        if not beside:
            raise UnreadableError(
                f"its data file, such as {path.stem}.img or {path.stem}.raw, is not beside it"
            )
        path = (fitting or beside)[0]
    elif fitting and path.stat().st_size != size:
        raise UnreadableError(
            f"{header_path.name} has its name, but describes {fitting[0].name}; rename one of them"
        )
    return path, map_input(path, dtype, shape, offset).transpose(np.argsort(layout))
