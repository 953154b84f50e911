"""Read FITS images and spectrum tables. Uncompressed images are memory-mapped."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from ..base import (
    Column,
    Decoded,
    Options,
    Origin,
    Spectra,
    UnreadableError,
    check_whole,
    is_spectral_name,
    label,
    map_input,
    unpacked,
)  # fmt: skip

BLOCK = 2880
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# The power that turns each kind of uncertainty into a weight.
_POWERS = dict.fromkeys(("IVAR", "INVVAR", "WEIGHT", "WHT"), 1) | dict.fromkeys(
    ("STAT", "VAR", "VARIANCE"), -1
)
_POWERS |= dict.fromkeys(("ERR", "ERROR", "SIGMA", "FLUX_ERROR"), -2)
_MAIN = ("DATA", "SCI", "FLUX")
_AUXILIARY = (*_POWERS, "DQ", "MASK", "QUALITY", "LAM", "STATUS", "X", "WAVE", "WAVELENGTH")
_SPECTRAL = re.compile("WAV|FREQ|ENER|VRAD|VELO|VOPT|ZOPT|FELO|BETA|LAMBDA")


def read(path: Path, options: Options) -> Spectra:
    fits = require("astropy.io.fits", "io")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the standard's letter; sizes are checked here
        plain = file.read(6) == b"SIMPLE"
        with fits.open(
            path, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False
        ) as hdus:
            if plain:
                _check_length(path, hdus[-1].fileinfo())
            hdu = _main(hdus, options.key)
            if not hdu.is_image:
                return _table(hdus, hdu, options)
            options.only("key", "weights_column")
            return _image(path if plain else None, hdus, hdu, options)


def _check_length(path: Path, last: dict[str, Any]) -> None:
    end, size = last["datLoc"] + last["datSpan"], path.stat().st_size
    with path.open("rb") as file:
        file.seek(min(end, size))
        cut_header = file.read(8) == b"XTENSION"
    if size <= end - BLOCK or cut_header:  # the last block's padding may be left off
        raise UnreadableError(f"truncated: it ends after {size} bytes, within an extension")


def _find(hdus: Any, key: Column) -> Any:
    try:
        return hdus[int(key) if str(key).isdigit() else key]
    except (KeyError, IndexError):
        raise UnreadableError(
            f"there is no extension {key!r}, only {', '.join(h.name for h in hdus)}"
        ) from None


def _main(hdus: Any, key: Column | None) -> Any:
    if key is not None:
        return _find(hdus, key)
    found = [hdu for hdu in hdus if hdu.is_image and hdu.shape and hdu.name not in _AUXILIARY]
    found = [hdu for hdu in found if len(hdu.shape) == max(len(other.shape) for other in found)]
    found = [hdu for hdu in found if hdu.name in _MAIN] or found
    tables = [hdu for hdu in hdus if hasattr(hdu, "columns") and not hdu.is_image]
    found = found or [t for t in tables if "FLUX" in map(str.upper, t.columns.names)][:1] or tables
    if len(found) != 1:
        names = ", ".join(f"{hdus.index(hdu)}: {hdu.name}" for hdu in found)
        raise UnreadableError(
            f"there are several datasets ({names}); choose one with --key"
            if found
            else "it holds no data"
        )
    return found[0]


def _values(path: Path | None, hdu: Any) -> AnyArray:
    header = hdu.header
    if path is None or type(hdu).__name__ == "CompImageHDU":
        check_whole(math.prod(hdu.shape) * abs(header["BITPIX"]) // 8)
        raw = hdu.data
    else:
        raw = map_input(path, _DTYPES[header["BITPIX"]], hdu.shape, hdu.fileinfo()["datLoc"])
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    return unpacked(raw, blank, header.get("BSCALE", 1), header.get("BZERO", 0))


def _as_weights(values: AnyArray, name: str) -> AnyArray:
    def convert(block: AnyArray) -> AnyArray:
        with np.errstate(all="ignore"):
            weights = block.astype(np.float64) ** _POWERS.get(name.upper(), 1)
        return np.where((block > 0) & np.isfinite(weights), weights, 0.0)

    return Decoded(values, convert, np.float64)


def _image(path: Path | None, hdus: Any, hdu: Any, options: Options) -> Spectra:
    header, ndim = hdu.header, len(hdu.shape)
    if not ndim:
        raise UnreadableError(f"extension {hdu.name} holds no data; choose another with --key")
    typed = [
        k for k in range(1, ndim + 1) if _SPECTRAL.search(str(header.get(f"CTYPE{k}", "")).upper())
    ]
    number = header.get("WSAXIS", typed[0] if typed else 3 if ndim == 3 else 1)
    axis = options.axis_or(ndim - number, ndim)
    number, others = ndim - axis, [other for other in hdus if other.is_image and other is not hdu]
    x, x_label = (
        _positions(header, number, hdu.shape[axis]),
        label(header.get(f"CTYPE{number}"), header.get(f"CUNIT{number}")),
    )
    for other in others:
        if other.name in ("X", "WAVE", "WAVELENGTH") and other.shape == (hdu.shape[axis],):
            x, x_label = (
                np.array(_values(path, other)[...], float),
                other.header.get("BUNIT", x_label),
            )
    errors = [other for other in others if other.name in _POWERS and other.shape == hdu.shape]
    if options.weights_column is not None:
        errors = [_find(hdus, options.weights_column)]
    errors = [] if hdu.name in _POWERS else errors[:1]
    weights = _as_weights(_values(path, errors[0]), errors[0].name) if errors else None
    note = f"extension {hdu.name}" + "".join(f", weights from {error.name}" for error in errors)
    origin = Origin(
        notes=(note,), header=(None if hdu is hdus[0] else hdus[0].header, header, None)
    )
    return Spectra(_values(path, hdu), x, weights, axis, x_label, header.get("BUNIT", ""), origin)


def _positions(header: Any, k: int, length: int) -> AnyArray | None:
    """Evaluate a linear or logarithmic spectral WCS, in the header's own unit."""
    algorithm = str(header.get(f"CTYPE{k}", ""))[4:8]
    if f"CRVAL{k}" not in header or (
        algorithm.startswith("-") and algorithm not in ("-LOG", "-LSR", "-HEL", "-OBS")
    ):
        return None
    step = header.get(f"CD{k}_{k}", header.get(f"CDELT{k}", 1.0) * header.get(f"PC{k}_{k}", 1.0))
    offsets, start = (
        (np.arange(1, length + 1) - header.get(f"CRPIX{k}", 0.0)) * step,
        header[f"CRVAL{k}"],
    )
    if algorithm == "-LOG":
        return start * np.exp(offsets / start)
    return 10 ** (start + offsets) if header.get("DC-FLAG") == 1 else start + offsets


def _table(hdus: Any, hdu: Any, options: Options) -> Spectra:
    options.only("key", "x_column", "y_column", "weights_column")
    check_whole(hdu.size)
    names = hdu.columns.names

    def column(option: str, wanted: Any, usual: list[str]) -> str | None:
        wanted = wanted[0] if isinstance(wanted, list | tuple) and len(wanted) == 1 else wanted
        found = [n for k, n in enumerate(names) if str(wanted).upper() in (n.upper(), str(k))]
        found = usual if wanted is None else found
        if not found and (wanted is not None or option == "y"):
            raise UnreadableError(f"choose one --{option}-column from {', '.join(names)}")
        return found[0] if found else None

    def values(name: Any) -> AnyArray:
        data = np.array(hdu.data[name])
        return data[0] if data.ndim > 1 and len(data) == 1 else data  # one row of vectors

    y_name = column("y", options.y_column, [n for n in names if n.upper() in _MAIN])
    x_name = column(
        "x", options.x_column, [n for n in names if is_spectral_name(n) or n.lower() == "loglam"]
    )
    of_flux = str(y_name).upper() in _MAIN
    w_name = column(
        "weights", options.weights_column, [n for n in names if n.upper() in _POWERS and of_flux]
    )
    y, x, x_label = values(y_name), None, ""
    if x_name:
        x, x_label = values(x_name).astype(float), label(x_name, hdu.columns[x_name].unit)
        if x_name.lower() == "loglam":
            x, x_label = 10**x, "wavelength (Angstrom)"
        if x.ndim > 1 and (x != x[0]).any():
            raise UnreadableError(f"each row has its own {x_name}; save the spectra apart")
        x = x[0] if x.ndim > 1 else x
    weights = _as_weights(values(w_name), w_name)[...] if w_name else None
    unit = hdu.columns[y_name].unit or hdus[0].header.get("BUNIT", "")
    columns = [(name, hdu.columns[name].unit, values(name)) for name in (x_name, y_name) if name]
    note = f"table {hdu.name}, column {y_name}" + (f", weights from {w_name}" if w_name else "")
    origin = Origin(is_table=True, notes=(note,), header=(hdus[0].header, hdu.header, columns))
    return Spectra(y, x, weights, options.axis_or(-1, y.ndim), x_label, label(y_name, unit), origin)
