"""Open a FITS file, and find the spectra among its extensions."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from .. import uncertainty
from ..disk import OnDemand, check_whole, map_input, open_bytes, size_of, unpacked
from ..evidence import is_ordered
from ..names import is_spectral_name
from ..options import Column, SeveralError, UnreadableError, listing

BLOCK = 2880
_HANDFUL = 16  # points
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
_MAIN = re.compile(r"(.+_)?(DATA|SCI|FLUX)")
_AUXILIARY = re.compile(r"(.+_)?(DQ|MASK|QUAL|QUALITY|FLAGS|LAM|STATUS|X)")


class Native(NamedTuple):
    """What writing FITS needs of a FITS input."""

    path: Path
    hdus: Any
    main: int
    column: str = ""  # of a table
    planes: tuple[str, ...] = ()  # the variables that were parts of the image


@contextmanager
def leniently() -> Iterator[None]:
    """Silence astropy about the letter of the standard, which most real headers offend."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", require("astropy.utils.exceptions", "io").AstropyWarning)
        yield


def open_hdus(path: Path, keep: ExitStack) -> Any:
    fits = require("astropy.io.fits", "io")
    if not is_plain(path):
        _check_unpacked_size(path)
    settings = {"memmap": False, "do_not_scale_image_data": True, "lazy_load_hdus": False}
    hdus = keep.enter_context(fits.open(path, **settings))
    if is_plain(path):
        _check_length(path, hdus[-1])
    return hdus


def is_plain(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"SIMPLE"


def _check_unpacked_size(path: Path) -> None:
    """Read the sizes in a packed file's headers, each before the data that it describes."""
    fits, total = require("astropy.io.fits", "io"), 0
    with open_bytes(path) as file:
        while (block := file.read(BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
            while not _END.match(block) and (more := file.read(BLOCK)):
                block += more
            header = fits.Header.fromstring(block)
            total += header.data_size
            check_whole(total)
            file.seek(header.data_size_padded, 1)


def _check_length(path: Path, last: Any) -> None:
    place, size = last.fileinfo(), path.stat().st_size
    end = place["datLoc"] + place["datSpan"]
    with path.open("rb") as file:
        file.seek(min(end, size))
        is_in_header = (rest := file.read(8)) and b"XTENSION".startswith(rest)
    # Some programs leave off the last block's padding, but none leaves off a part of it.
    if is_in_header or (size < end and size != place["datLoc"] + last.size):
        raise UnreadableError(f"truncated: it ends after {size} bytes, within an extension")


def title(hdu: Any) -> str:
    """Return the key of an extension, such as `SCI` or `SCI,2`."""
    return f"{hdu.name},{hdu.ver}" if hdu.ver != 1 else str(hdu.name)


def is_image(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.shape and 0 not in hdu.shape)


def find(hdus: Any, key: Column) -> Any:
    name, _, version = str(key).partition(",")
    try:
        return hdus[int(name) if name.isdigit() else (name, int(version)) if version else name]
    except (KeyError, IndexError, ValueError):
        known = listing(f"{k}: {title(hdu)}" for k, hdu in enumerate(hdus))
        raise UnreadableError(f"there is no extension {key!r}, only {known}") from None


def flux_columns(hdu: Any) -> list[str]:
    """Return a table's columns that are named as the spectrum, the likeliest first."""
    names = hdu.columns.names
    exact = [name for name in names if name.upper() in ("FLUX", "DATA", "SCI")]
    near = [n for n in names if re.match(r"FLUX_|FLAM|FNU|INTENS|COUNTS$|SPEC(TRUM)?$", n.upper())]
    return exact + [name for name in near if not uncertainty.power_of(name)]


def main(hdus: Any) -> Any:
    if ours := [hdu for hdu in hdus if "WSGPU" in hdu.header]:
        return ours[0]
    images = [hdu for hdu in hdus if is_image(hdu) and not _is_auxiliary(hdu)]
    images = [hdu for hdu in images if _MAIN.fullmatch(hdu.name)] or images
    longest = max((max(hdu.shape) for hdu in images), default=0)
    images = [hdu for hdu in images if max(hdu.shape) >= min(_HANDFUL, longest / _HANDFUL)]
    most = max((_rank(hdu) for hdu in images), default=0)
    images = [hdu for hdu in images if _rank(hdu) == most]
    tables = [hdu for hdu in hdus if "TFIELDS" in hdu.header and not hdu.is_image]
    fluxes = [hdu for hdu in tables if flux_columns(hdu)]
    extracted = [hdu for hdu in fluxes if any(map(is_spectral_name, hdu.columns.names))]
    if extracted[1:] or (extracted and longest >= _HANDFUL and most < 3):
        extracted = [hdu for hdu in extracted if _is_spectrum(hdu)] or extracted * (not images)
    # A spectrum's table outranks the image that it was extracted from, but not a cube. Later
    # tables under other names are its parts, such as single exposures.
    first = extracted[:1] if most < 3 and extracted else [] if images else fluxes[:1]
    found = [hdu for hdu in fluxes if first and hdu.name == first[0].name] or images or tables
    if not found:
        raise UnreadableError("it holds no data")
    if len(found) > 1:
        numbers = [str(hdus.index(hdu)) for hdu in found]
        raise SeveralError(numbers, (f"{hdus.index(hdu)}: {title(hdu)}" for hdu in found))
    return found[0]


def _is_spectrum(table: Any) -> bool:
    """Tell it from a catalogue, which may list a flux and a wavelength for each object."""
    check_whole(table.size)
    for name in filter(is_spectral_name, table.columns.names):
        column = table.data[name]
        has_vectors = len(column) and (column.ndim > 1 or column.dtype.kind == "O")
        x = np.ravel(column[0] if has_vectors else column)
        if x.dtype.kind in "iuf" and x.size >= _HANDFUL and (has_vectors or is_ordered(x, 0.8)):
            return True
    return False


def _rank(hdu: Any) -> int:
    return sum(size > 1 for size in hdu.shape)


def _is_auxiliary(hdu: Any) -> bool:
    return bool(
        _AUXILIARY.fullmatch(hdu.name)
        or uncertainty.power_of(hdu.name)
        or (is_spectral_name(hdu.name) and not _MAIN.fullmatch(hdu.name))
        or hdu.header.get("HDUCLAS2") in ("ERROR", "QUALITY")
    )


def values(path: Path, hdu: Any) -> AnyArray:
    """Return an image, mapped unless it is compressed."""
    header, dtype = hdu.header, _DTYPES[hdu.header["BITPIX"]]

    if is_plain(path) and type(hdu).__name__ != "CompImageHDU":
        raw = map_input(path, dtype, hdu.shape, hdu.fileinfo()["datLoc"])
    else:
        raw = OnDemand(hdu.shape, dtype, lambda: hdu.data)
        check_whole(size_of(raw))
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    return unpacked(raw, blank, header.get("BSCALE", 1), header.get("BZERO", 0))
