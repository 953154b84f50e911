"""Place the spectra of a Renishaw map by the stage positions that the file records.

They are stored as they were measured: by rows, by columns or back and forth. RosettaSciIO takes
them for rows. The values are read anew, so that the result does not depend on its order.
"""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...base.array_types import Floats, Indices
from ..model import Caution

_BLOCK = struct.Struct("<4sIQ")  # name, number, size with this header
_SIZES = struct.Struct("<60xIQQ")  # points; spectra planned and measured
_ORIGIN = 24  # bytes of type, unit and name before each list of values
_STAGE = {3: "X", 4: "Y"}  # by type
_OFF_GRID = 0.3  # steps
_UNPLACED = Caution(
    "the stage positions form no grid, so the spectra are taken to be stored row by row; "
    "check the map, or export it as text with its positions"
)


def placed(path: Path, signal: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the signal as (Y, X, points) with axes to match, and notes."""
    axes = {axis.get("name"): axis for axis in signal["axes"] if axis.get("navigate")}
    if np.ndim(signal["data"]) != 3 or set(axes) != {"X", "Y"}:
        return signal, _if_averaged(path, signal)
    spectral = next(axis for axis in signal["axes"] if not axis.get("navigate"))
    with path.open("rb") as file:
        points, planned, count = _SIZES.unpack(file.read(_SIZES.size))
        blocks = _blocks(file)
        stage = _stage(file, blocks.get(b"ORGN"), planned, count)
        rows, columns = (_on_grid(stage.get(name), axes[name]) for name in "YX")
        if rows is None or columns is None:
            return signal, (_UNPLACED,)
        shape = (rows[1]["size"], columns[1]["size"])
        cells = np.ravel_multi_index((rows[0], columns[0]), shape)
        if np.unique(cells).size < count or 2 * count < shape[0] * shape[1]:
            return signal, (_UNPLACED,)
        file.seek(blocks[b"XLST"] + 8)
        x = np.fromfile(file, "<f4", points)
        rises = spectral["axis"][-1] > spectral["axis"][0] if "axis" in spectral else True
        file.seek(blocks[b"DATA"])
        values = np.fromfile(file, "<f4", count * points).reshape(count, points)
    cube = np.full((*shape, points), np.nan, np.float32)
    cube[rows[0], columns[0]] = values if rises == (x[-1] > x[0]) else values[:, ::-1]
    ordered = [a | {"index_in_array": k} for k, a in enumerate((rows[1], columns[1], spectral))]
    return signal | {"data": cube, "axes": ordered}, ("spectra placed by their stage positions",)


def _if_averaged(path: Path, signal: dict[str, Any]) -> tuple[str, ...]:
    """RosettaSciIO gives the mean of spectra whose number does not match the file's axes."""
    with path.open("rb") as file:
        points, _, count = _SIZES.unpack(file.read(_SIZES.size))
    if np.size(signal["data"]) >= points * count:
        return ()
    return (Caution(f"its {count} spectra were averaged; export them as text to keep each"),)


def _blocks(file: BinaryIO) -> dict[bytes, int]:
    """Return where the content of the first block of each name starts."""
    found: dict[bytes, int] = {}
    start = file.seek(0)
    while len(head := file.read(_BLOCK.size)) == _BLOCK.size:
        name, _, size = _BLOCK.unpack(head)
        if size < _BLOCK.size:
            break
        found.setdefault(name, start + _BLOCK.size)
        start = file.seek(start + size)
    return found


def _stage(file: BinaryIO, start: int | None, planned: int, count: int) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    if start is None:
        return found
    file.seek(start)
    for k in range(int.from_bytes(file.read(4), "little")):
        file.seek(start + 4 + k * (_ORIGIN + 8 * planned))
        if len(head := file.read(_ORIGIN)) < _ORIGIN:
            break
        kind = int.from_bytes(head[:4], "little") & 0x7FFFFFFF  # the top bit is a flag
        if kind in _STAGE and (values := np.fromfile(file, "<f8", count)).size == count:
            found[_STAGE[kind]] = values
    return found


def _on_grid(places: Floats | None, axis: dict[str, Any]) -> tuple[Indices, dict[str, Any]] | None:
    """Return each spectrum's index along an axis, and the axis that spans them."""
    if places is None or not places.size or not np.isfinite(places).all():
        return None
    step = float(axis.get("scale", 0)) or 1.0
    first = float(places.min() if step > 0 else places.max())
    steps = (places - first) / step
    if steps.max() > places.size or np.abs(steps - steps.round()).max() > _OFF_GRID:
        return None
    indices = steps.round().astype(np.intp)
    # The declared start is free of the stage's jitter.
    start = axis.get("offset", first)
    start = start if abs(start - first) <= _OFF_GRID * abs(step) else first
    return indices, axis | {"offset": start, "scale": step, "size": int(indices.max()) + 1}
