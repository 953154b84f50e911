"""Agilent's FTIR images and mosaics, through agilent-format. A mosaic's tiles are mapped."""

from __future__ import annotations

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import AnyArray
from ...base.optional import require
from ..disk import check_whole, map_input
from ..model import Caution, Source, spectra
from ..options import Options, UnreadableError, listing
from .companions import TILE, beside, described_by

_PREAMBLE = 1020  # bytes before a tile's planes, one for each wavenumber


class _Mosaic:
    """Slices like an array (rows, columns, points), with NaN where a tile is absent."""

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(self, tiles: dict[tuple[int, int], Path], side: int, points: int) -> None:
        self.tiles, self.side, self.chunks = tiles, side, (1, side, points)
        self.across, self.down = (max(places) + 1 for places in zip(*tiles, strict=True))
        self.shape = (self.down * side, self.across * side, points)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        index = (slice(None),) * 3 if index is Ellipsis else index
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, index, strict=True)]
        (tops, rows), (lefts, columns) = (np.divmod(np.ravel(k), self.side) for k in wanted[:2])
        block = np.full((rows.size, columns.size, wanted[2].size), np.nan, self.dtype)
        for top, left in ((t, k) for t in np.unique(tops) for k in np.unique(lefts)):
            # Tiles are numbered from the top, and the rows within them from the bottom.
            if (path := self.tiles.get((left, self.down - 1 - top))) is not None:
                planes = map_input(path, "<f4", (self.shape[2], self.side, self.side), _PREAMBLE)
                part = planes[
                    np.ix_(np.ravel(wanted[2]), rows[tops == top], columns[lefts == left])
                ]
                block[np.ix_(tops == top, lefts == left)] = np.moveaxis(part, 0, -1)
        return block.reshape([part.size for part in wanted if part.ndim])

    def absent(self) -> list[str]:
        places = np.ndindex(self.across, self.down)
        return [f"{left:04}_{top:04}" for left, top in places if (left, top) not in self.tiles]


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    main = described_by(path) or path
    if path.suffix.lower() in (".seq", ".drd"):
        raise UnreadableError(f"interferograms are not read; pass {main.name} for the spectra")
    y: AnyArray
    found, y, files = _mosaic(main) if main.suffix.lower() == ".dmt" else _image(main)
    absent = y.absent() if isinstance(y, _Mosaic) else []
    axis = options.axis_or(2, 3)
    return spectra(
        y,
        axis,
        np.array(found.wavenumbers) if axis == 2 else None,
        x_label="wavenumber (1/cm)",
        dims=("y", "x") if axis == 2 else (),
        groups={"": {k: v for k, v in found.info.items() if isinstance(v, str | int | float)}},
        notes=(Caution(f"missing where there is no tile: {listing(absent, 5)}"),) * bool(absent),
        files=(main, *files),
    )


def _image(main: Path) -> tuple[Any, AnyArray, list[Path]]:
    if (data := beside(main, f"{main.stem}.dat")) is None:
        raise UnreadableError(f"its image, {main.stem}.dat, is not beside it")
    check_whole(data.stat().st_size)
    found = require("agilent_format", "io").agilentImage(str(data))
    return found, found.data, [data]


def _mosaic(main: Path) -> tuple[Any, AnyArray, list[Path]]:
    named = (TILE.fullmatch(path.name) for path in sorted(main.parent.iterdir()))
    tiles = {
        (int(name[2]), int(name[3])): main.with_name(name[0])
        for name in named
        if name and (name[1].casefold(), name[4].lower()) == (main.stem.casefold(), "dmd")
    }
    if (0, 0) not in tiles:
        raise UnreadableError(f"its first tile, {main.stem}_0000_0000.dmd, is not beside it")
    # Given the .dmt itself, the library takes a dot in the name for the start of the suffix.
    base = tiles[0, 0].name.rpartition("_0000_0000")[0]
    found = require("agilent_format", "io").agilentMosaicTiles(str(main.with_name(f"{base}.dmd")))
    side, points = found.info["fpasize"], len(found.wavenumbers)
    for tile in tiles.values():
        if tile.stat().st_size != _PREAMBLE + 4 * math.prod((points, side, side)):
            raise UnreadableError(f"truncated: {tile.name} differs in size from the first tile")
    return found, _Mosaic(tiles, side, points), list(tiles.values())
