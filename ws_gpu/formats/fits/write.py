"""Write FITS. From a FITS input, every extension but the smoothed one is copied as it is."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from .. import cf
from ..disk import copy, map_output, open_bytes
from ..evidence import even_step
from ..model import UNITS, Sink, Source, Variable, X, unused
from ..names import split_label
from . import columns, planes, wcs
from .hdus import BLOCK, Native, leniently

_OUTDATED = ("BLANK", "BSCALE", "BZERO", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_OURS = ("LAM", "SPIKES", "STATUS", "X")
_COPIED = 1 << 22  # bytes at a time


def outputs(path: Path, measure: str) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    fits, number = require("astropy.io.fits", "io"), len(source.y.shape) - source.axis
    native: Native | None = source.native if isinstance(source.native, Native) else None
    image = native if native and not native.column else None
    if source.is_regridded:  # the other extensions and columns would not fit the new axis
        native = None
    is_table = bool(native and native.column)
    carried = (
        [] if native else [v for v in source.variables if v.is_numeric and min(v.shape, default=0)]
    )
    if native:
        carried = [v for v in source.variables if v.name in native.planes]
    with leniently():
        header = _header(source, native or image, number)
        header["WSGPU"] = json.dumps(settings)
        sky = fits.Header()
        if native:
            _copy_hdus(path, native, range(native.main))
        if native and is_table:
            smoothed = np.empty(source.y.shape, dtype)
        else:
            header["WSAXIS"] = number, "the axis that was smoothed"
            smoothed = _append(path, header, source.y.shape, dtype)
            if image:
                sky = wcs.cards_without_axis(image.hdus[image.main].header, image.hdus, number)

    @leniently()
    def finish(lam: AnyArray, status: AnyArray) -> None:
        if native and is_table:
            cards = {"WSGPU": header["WSGPU"], "WSCOLUMN": native.column}
            if source.has_new_units and (units := _labels(source.y).get("BUNIT")):
                cards[f"TUNIT{native.hdus[native.main].columns.names.index(native.column) + 1}"] = (
                    units
                )
            with path.open("ab") as file:
                file.write(columns.with_smooth(native, smoothed, cards))
        if native:
            _copy_hdus(path, native, range(native.main + 1, len(native.hdus)))
        for name, values in {source.measure.upper(): lam, "STATUS": status}.items():
            about = fits.Header([("EXTNAME", name), *sky.cards])
            _append(path, about, values.shape or (1,), values.dtype)[...] = values
        if source.x is not None and not is_table:
            _append_variable(path, "X", source.x, np.float64)
        names = set(_OURS)
        for variable in carried:
            name = _ascii(variable.name).upper()
            names.add(name := unused(f"INPUT_{name}" if name in _OURS else name, names))
            _append_variable(path, name, cf.decoded(variable), None)

    kept = {X, UNITS, *(variable.name for variable in carried)}
    yield Sink(smoothed, finish, () if native else source.left_out(kept))


def _ascii(text: str) -> str:
    text = text.replace("µ", "u").replace("μ", "u").replace("Å", "Angstrom").replace("°", "deg")
    plain = unicodedata.normalize("NFKD", text).replace("−", "-")
    return re.sub(r"[^ -~]", "?", "".join(c for c in plain if not unicodedata.combining(c)))


def _labels(variable: Variable) -> dict[str, str]:
    name, units = variable.text("long_name"), variable.text("units")
    name = split_label(name)[0] if split_label(name)[1] == units else name
    return {key: _ascii(text) for key, text in {"BTYPE": name, "BUNIT": units}.items() if text}


def _header(source: Source, native: Native | None, number: int) -> Any:
    if native is None:
        return _new_header(source, number)
    header = _cleaned(native.hdus[native.main].header)
    for name in set(filter(planes.KEYWORD.fullmatch, header)) if native.planes else ():
        header.remove(name, remove_all=True)
    if source.is_regridded:
        wcs.forget_axis(header, number)
        for name in ("EXTNAME", "EXTVER", "INHERIT"):  # it becomes the primary image
            header.remove(name, ignore_missing=True)
        new = _new_header(source, number)
        if f"CDELT{number}" in new and any(re.match(r"CD\d_\d$", name) for name in header):
            new.rename_keyword(f"CDELT{number}", f"CD{number}_{number}")
        header.update(new)
    elif source.has_new_units and not native.column:
        header.update(_labels(source.y))
    return header


def _new_header(source: Source, number: int) -> Any:
    """Describe another format's data. An even x becomes a WCS too, which other tools read."""
    header, x = require("astropy.io.fits", "io").Header(_labels(source.y)), source.common_x
    step = 0.0 if x is None or x.dtype.kind == "M" else even_step(x, 1e-6)
    if source.x is not None and step:
        cards = {"CTYPE": "LINEAR", "CRPIX": 1.0, "CRVAL": float(x[0]), "CDELT": step}
        cards |= {"CUNIT": _ascii(units)} if (units := source.x.text("units")) else {}
        header.update({f"{key}{number}": value for key, value in cards.items()})
    return header


def _cleaned(header: Any) -> Any:
    header = header.copy(strip=True)
    for name in _OUTDATED:
        header.remove(name, ignore_missing=True, remove_all=True)
    return header


def _copy_hdus(path: Path, native: Native, numbers: range) -> None:
    """Copy extensions byte for byte. An earlier result's maps are dropped; other namesakes move."""
    fits, is_ours = require("astropy.io.fits", "io"), any("WSGPU" in h.header for h in native.hdus)
    with open_bytes(native.path) as given, path.open("ab") as file:
        for hdu in (native.hdus[number] for number in numbers):
            if is_ours and hdu.name in _OURS:
                continue
            place = hdu.fileinfo()
            given.seek(place["hdrLoc"])
            text = given.read(place["datLoc"] - place["hdrLoc"])
            if hdu.name in _OURS or "WSGPU" in hdu.header:
                header = fits.Header.fromstring(text)
                for name in ("CHECKSUM", "WSGPU"):
                    header.remove(name, ignore_missing=True)
                header.update({"EXTNAME": f"INPUT_{hdu.name}"} if hdu.name in _OURS else {})
                text = header.tostring().encode("ascii")
            file.write(text)
            for start in range(0, place["datSpan"], _COPIED):
                size = min(_COPIED, place["datSpan"] - start)
                file.write(given.read(size).ljust(size, b"\0"))


def _append_variable(path: Path, name: str, variable: Variable, dtype: Any) -> None:
    variable = cf.without_dates(variable)
    header = require("astropy.io.fits", "io").Header({"EXTNAME": name} | _labels(variable))
    if "long_name" not in variable.attrs and name == "X" and variable.name != "x":
        header["BTYPE"] = _ascii(variable.name)
    # FITS has no booleans, and no unsigned integers but bytes.
    stored = np.dtype(dtype or variable.data.dtype).newbyteorder("=")
    wider = {"?": "u1", "b": "i2", "H": "i4", "I": "i8", "L": "f8", "Q": "f8", "e": "f4"}
    copy(variable.data, _append(path, header, variable.shape, wider.get(stored.char, stored)))


def _append(path: Path, cards: Any, shape: tuple[int, ...], dtype: Any) -> AnyArray:
    """Add an image, and return its data mapped for writing."""
    stored, first = np.dtype(dtype).newbyteorder(">"), not (path.exists() and path.stat().st_size)
    bits = 8 * stored.itemsize * (-1 if stored.kind == "f" else 1)
    opening = [
        ("SIMPLE", True) if first else ("XTENSION", "IMAGE"),
        ("BITPIX", bits),
        ("NAXIS", len(shape)),
    ]
    opening += [(f"NAXIS{k}", size) for k, size in enumerate(reversed(shape), 1)]
    opening += [("EXTEND", True)] if first else [("PCOUNT", 0), ("GCOUNT", 1)]
    with path.open("ab") as file:
        file.write(type(cards)([*opening, *cards.cards]).tostring().encode("ascii"))
    data = map_output(path, stored, shape, path.stat().st_size) if shape else None
    with path.open("ab") as file:
        file.write(bytes(-file.tell() % BLOCK))
    return data
