"""Write a result as a table, laid out as the input was if that was one."""

from __future__ import annotations

import csv
import gzip
import json
import lzma
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ..base import Sink, Spectra, map_output, sibling
from .cells import Kind, kind_of
from .columns import Layout

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open}


def outputs(path: Path) -> list[Path]:
    return [sibling(path, "lam"), path]


@contextmanager
def create(path: Path, spectra: Spectra, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    shape, axis = spectra.y.shape, spectra.axis
    rows = map_output(
        path.with_name("smoothed.scratch"), dtype, (*shape[:axis], *shape[axis + 1 :], shape[axis])
    )
    layout = spectra._origin.header if spectra._origin.format == "text" else _layout(spectra)

    def finish(lam: AnyArray, status: AnyArray) -> None:
        flat = np.asarray(rows).reshape(-1)
        values = flat.reshape(-1, shape[axis]) if layout.cells is None else flat[layout.cells]
        _write(path, layout.keys, layout.names, (row.astype(str).tolist() for row in values))
        record = chain([json.dumps(settings)], iter(str, None))
        outcome = zip(np.ravel(lam).tolist(), np.ravel(status).tolist(), record, strict=False)
        _write(
            sibling(path, "lam"),
            list(layout.series.items()),
            ["lam", "status", "settings"],
            outcome,
        )

    yield Sink(np.moveaxis(rows, -1, axis), finish)


def _layout(spectra: Spectra) -> Layout:
    shape, axis = spectra.y.shape, spectra.axis
    x = (np.arange(shape[axis]) if spectra.x is None else spectra.x).astype(str).tolist()
    if len(shape) == 1:
        name = spectra.y_label or "y"
        return Layout(
            [(spectra.x_label or "x", x)], [name], {"column": [name]}, np.arange(len(x))[:, None]
        )
    others = [dim for dim in range(len(shape)) if dim != axis]
    indices = (
        np.indices([shape[dim] for dim in others]).reshape(len(others), -1).astype(str).tolist()
    )
    series = {f"index_{dim}": index for dim, index in zip(others, indices, strict=True)}
    return Layout(list(series.items()), x, series)


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) and kind_of(cell) is not Kind.NUMBER
    return f"'{cell}" if risky else cell


def _write(
    path: Path, keys: list[tuple[str, list[str]]], names: list[str], rows: Iterable[Iterable[Any]]
) -> None:
    separator = "," if ".csv" in map(str.lower, path.suffixes[-2:]) else "\t"
    with _OPENERS.get(path.suffix.lower(), open)(path, "wt", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(map(_as_text, [*(name for name, _ in keys), *names]))
        for position, row in enumerate(rows):
            writer.writerow([*(_as_text(cells[position]) for _, cells in keys), *row])
