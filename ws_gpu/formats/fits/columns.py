"""Replace one column of a table, byte for byte.

astropy can rebuild a table, but then it garbles unsigned columns and those of varying length.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.optional import require
from ..disk import open_bytes
from .hdus import BLOCK, Native

_OF_THE_OLD_VALUES = ("TSCAL", "TZERO", "TNULL", "TDISP", "TDMIN", "TDMAX")
_DIGITS = 25  # characters of a number in an ASCII table


def with_smooth(native: Native, smoothed: NDArray[Any], cards: Any) -> bytes:
    """Return the input's table with the smooth in its column, and with some more cards."""
    hdu = native.hdus[native.main]
    place, number = hdu.fileinfo(), hdu.columns.names.index(native.column) + 1
    with open_bytes(native.path) as file:
        file.seek(place["hdrLoc"])
        text = file.read(place["datLoc"] - place["hdrLoc"])
        header = require("astropy.io.fits", "io").Header.fromstring(text)
        size = header["NAXIS2"], header["NAXIS1"]
        rows = np.frombuffer(file.read(size[0] * size[1]), np.uint8).reshape(size)
        heap = file.read(header["PCOUNT"])[header.get("THEAP", rows.size) - rows.size :]
    values = smoothed.astype(smoothed.dtype.newbyteorder(">")).reshape(len(rows), -1)
    is_ascii, code = header["XTENSION"] == "TABLE", "E" if smoothed.itemsize == 4 else "D"
    if is_ascii:
        cells = np.array([f"{value:{_DIGITS}.16E}" for value in values.flat], f"S{_DIGITS}")
        form, start = f"D{_DIGITS}.16", header[f"TBCOL{number}"] - 1
        stop = start + hdu.columns[native.column].format.width
        for card in header["TBCOL*"].cards:
            header[card.keyword] += (_DIGITS + start - stop) * (card.value > stop)
    else:
        field, start = hdu.columns.dtype.fields[native.column][:2]
        stop, cells, form = start + field.itemsize, values, f"{values.shape[1]}{code}"
    if hdu.data[native.column].dtype.kind == "O":  # rows hold a length and a place in the heap
        lengths = np.array([len(row) for row in hdu.data[native.column]])
        starts = len(heap) + values.itemsize * (np.cumsum(lengths) - lengths)
        heap += values[np.arange(values.shape[1]) < lengths[:, None]].tobytes()
        cells, form = np.stack([lengths, starts], 1).astype(">i8"), f"Q{code}({lengths.max()})"
    new = np.ascontiguousarray(cells).view(np.uint8).reshape(len(rows), -1)
    rows = np.hstack([rows[:, :start], new, rows[:, stop:]])
    for name in ("THEAP", "CHECKSUM", "DATASUM", *(f"{k}{number}" for k in _OF_THE_OLD_VALUES)):
        header.remove(name, ignore_missing=True)
    header.update({"NAXIS1": rows.shape[1], "PCOUNT": len(heap), f"TFORM{number}": form})
    header.update(cards)
    data = rows.tobytes() + heap
    padding = (b" " if is_ascii else b"\0") * (-len(data) % BLOCK)
    return b"".join([header.tostring().encode("ascii"), data, padding])
