"""Write FITS, keeping the input's structure and headers."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from ..base import (
    Sink,
    Spectra,
    map_output,
    storable_x,
)  # fmt: skip
from .load import BLOCK

_OUTDATED = (
    "BLANK",
    "BSCALE",
    "BZERO",
    "CHECKSUM",
    "DATASUM",
    "DATAMIN",
    "DATAMAX",
    "ERRDATA",
    "QUALDATA",
)


def outputs(path: Path) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    fits = require("astropy.io.fits", "io")
    same = spectra._origin.format == "fits"
    primary, kept, columns = spectra._origin.header if same else (None, fits.Header(), None)
    header, number = _cleaned(kept), spectra.y.ndim - spectra.axis
    header["WSGPU"] = json.dumps(settings)
    if primary is not None:
        _append(path, _cleaned(primary), (), "u1")
    if columns:
        smoothed = np.empty(spectra.y.shape, dtype)
    else:
        header["WSAXIS"] = number, "the axis that was smoothed"
        if not same and spectra.y_label:
            header["BUNIT"] = _ascii(spectra.y_label)
        smoothed = _append(path, header, spectra.y.shape, dtype)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        if columns:
            _append_table(path, header, [*columns[:-1], (columns[-1][0], columns[-1][1], smoothed)])
        sky = fits.Header() if columns else _without_axis(header, number)
        for name, values in {"LAM": lam, "STATUS": status}.items():
            about = fits.Header([("EXTNAME", name), *sky.cards])
            _append(path, about, values.shape or (1,), values.dtype)[...] = values
        if spectra.x is not None and not columns:
            about = fits.Header({"EXTNAME": "X", "BUNIT": _ascii(spectra.x_label)})
            _append(path, about, spectra.x.shape, "f8")[...] = storable_x(spectra.x)[0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # about cards that came with the input
        yield Sink(smoothed, finish)


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text.replace("µ", "u"))


def _cleaned(header: Any) -> Any:
    header = header.copy(strip=True)
    for name in _OUTDATED:
        header.remove(name, ignore_missing=True, remove_all=True)
    return header


def _without_axis(header: Any, number: int) -> Any:
    """Return the WCS cards of the other axes, renumbered."""
    kept = type(header)()
    for name, value in header.items():
        if match := re.fullmatch(
            r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CD|PC)(\d)(?:_(\d))?", name
        ):
            axes = [int(digit) for digit in match.groups()[1:] if digit]
            if number not in axes:
                kept[match[1] + "_".join(str(k - (k > number)) for k in axes)] = value
        elif name in ("RADESYS", "EQUINOX", "LONPOLE", "LATPOLE"):
            kept[name] = value
    return kept


def _append(path: Path, cards: Any, shape: tuple[int, ...], dtype: Any) -> AnyArray:
    """Add an image, and return its data mapped for writing."""
    stored, first = np.dtype(dtype).newbyteorder(">"), not path.exists()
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


def _append_table(path: Path, header: Any, columns: list[tuple[str, Any, AnyArray]]) -> None:
    fits = require("astropy.io.fits", "io")
    arrays = [np.broadcast_to(values, columns[-1][2].shape) for *_, values in columns]
    rows = np.rec.fromarrays(
        arrays,
        [(name, a.dtype, a.shape[1:]) for (name, *_), a in zip(columns, arrays, strict=True)],
    )
    table = fits.BinTableHDU(rows, header)
    for name, unit, _ in columns:
        table.columns[name].unit = unit
    fits.append(path, table.data, table.header, verify=False)
