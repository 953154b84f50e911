"""NumPy's .npy, memory-mapped."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as layout

from ...base.array_types import AnyArray
from ..disk import map_input, map_output, sibling
from ..evidence import last_long_axis
from ..model import Sink, Source, other_axes, spectra
from ..options import Options, UnreadableError


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = layout.read_magic(file) == (1, 0)
    return layout.read_array_header_1_0(file) if first else layout.read_array_header_2_0(file)


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    with path.open("rb") as file:
        (shape, fortran, dtype), offset = read_header(file), file.tell()
    if dtype.hasobject:
        raise UnreadableError(
            "it holds pickled objects, which are never loaded; save plain numbers"
        )
    y = map_input(path, dtype, shape, offset, "F" if fortran else "C")
    ours = _smoothed_along(path, shape)
    axis = options.axis_or(last_long_axis(shape) if ours is None else ours, max(1, len(shape)))
    return spectra(y, axis, open_axes=other_axes(shape, axis) if ours is None else {})


def _smoothed_along(path: Path, shape: tuple[int, ...]) -> int | None:
    """Return the axis of an output of ours: the last that its map of statuses can lack."""
    with suppress(OSError, ValueError, UnreadableError), sibling(path, "status").open("rb") as file:
        series = read_header(file)[0]
        fitting = (k for k in range(len(shape)) if (*shape[:k], *shape[k + 1 :]) == series)
        return max(fitting, default=None)
    return None


def outputs(path: Path, measure: str) -> list[Path]:
    return [sibling(path, measure), sibling(path, "status"), path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    def finish(lam: AnyArray, status: AnyArray) -> None:
        for target, values in zip(outputs(path, source.measure), (lam, status), strict=False):
            with target.open("wb") as file:
                np.save(file, values)

    y = source.y.data
    fortran = isinstance(y, np.ndarray) and bool(np.isfortran(y))
    with path.open("wb") as file:
        header = {"descr": np.dtype(dtype).str, "fortran_order": fortran, "shape": source.y.shape}
        layout.write_array_header_1_0(file, header)
    order: Literal["C", "F"] = "F" if fortran else "C"
    smoothed = map_output(path, dtype, source.y.shape, path.stat().st_size, order)
    yield Sink(smoothed, finish, source.left_out())
