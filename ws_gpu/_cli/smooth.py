"""Smooth a file, and write the smooth, the λ map and the status map."""

from __future__ import annotations

import argparse
import itertools
import math
import sys
import time
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__, _operations
from .._arrays import Array, is_store
from .._batches import blocks
from .._checks import check
from .._job import Job
from .._optional import require
from ..backends import BACKENDS, SOLVERS
from ..io import Options, Spectra, open_spectra, writer_for
from ..io.base import map_output
from ..io.staging import check_targets, staged
from ..selectors import SELECTORS
from . import report

_EXAMPLES = """examples:
  ws-gpu smooth map.hdr -o smooth.hdr --plot report.png
  ws-gpu smooth raman.wdf -o smooth.h5 --robust --method risk
  ws-gpu smooth cube.fits -o smooth.fits --backend cupy --memory 2GB
  ws-gpu smooth export.txt -o smooth.csv --y-column Transmittance --lam 100
  ws-gpu smooth ndvi.csv -o smooth.csv --group-column site --y-column NDVI
  ws-gpu smooth in.zarr -o out.zarr --scheduler tcp://127.0.0.1:8786"""
_RECORDED = ("lam", "order", "method", "lams", "guard", "robust", "solver", "backend")
_BYTES_PER_POINT = 200  # of a batch, generously


def _grid(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, count = text.split(":")
        return list(np.geomspace(float(first), float(last), int(count)).tolist())
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither FIRST:LAST:COUNT nor 1,10,100"
        ) from None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, switch = _EXAMPLES, argparse.BooleanOptionalAction
    add = parser.add_argument
    add(
        "input",
        type=Path,
        help="text, .npy, .npz, ENVI, FITS, HDF5, Zarr, MATLAB, JCAMP-DX or a vendor's file",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help=".npy, .npz, .hdr, .fits, .h5, .zarr, .csv, .tsv or .txt",
    )
    add("--plot", type=Path, metavar="FILE", help="save a picture, such as report.png")
    add("--overwrite", action="store_true", help="replace existing outputs")

    add = parser.add_argument_group("smoothing").add_argument
    add("--lam", type=float, help="a fixed λ (default: chosen for each series)")
    add("--order", type=int, default=2, help="of the differences, 1 to 8 (default: 2)")
    add("--method", choices=SELECTORS, default="scurve", help="how λ is chosen (default: scurve)")
    add(
        "--lams",
        type=_grid,
        metavar="GRID",
        help="the grid to choose from, as 1e-2:1e8:51 or 1,10,100",
    )
    add("--guard", action=switch, default=True, help="--no-guard gives each rule as published")
    add("--shared", action="store_true", help="one λ for all series")
    add("--robust", action="store_true", help="ignore cosmic rays and other spikes")
    add("--use-x", action=switch, help="space the points by x (default: for tables, not for cubes)")
    add(
        "--use-weights",
        action=switch,
        default=True,
        help="use the file's variances or bad-band list",
    )

    add = parser.add_argument_group(
        "reading (columns go by name or zero-based number)"
    ).add_argument
    add(
        "--axis",
        type=int,
        help="the spectral axis; in text, 0 is down the columns and 1 along the rows",
    )
    add("--key", help="the dataset or extension, where there are several")
    add("--x-column", metavar="COLUMN", help="the column or array that holds x")
    add(
        "--y-column",
        metavar="COLUMN",
        action="append",
        help="a column to smooth; may be repeated (default: all)",
    )
    add(
        "--weights-column",
        metavar="COLUMN",
        help="the column, array or extension that holds weights",
    )
    add("--group-column", metavar="COLUMN", help="the column that tells stacked series apart")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where the text leaves it open"
    )
    add(
        "--date-order",
        choices=("dmy", "mdy"),
        help="day or month first, where the dates leave it open",
    )

    add = parser.add_argument_group("computing").add_argument
    add("--backend", choices=BACKENDS, help="cupy runs on the GPU (default: numpy)")
    add(
        "--solver",
        choices=SOLVERS,
        default="auto",
        help="banded and sparse force the stacked systems",
    )
    add("--workers", type=int, help="threads (default: all cores)")
    add("--memory", metavar="SIZE", help="the scratch budget, such as 256MB")
    add("--progress", action=switch, default=True, help="show a bar, on a terminal only")
    add("--scheduler", metavar="ADDRESS", help="run Zarr to Zarr on this Dask cluster")


def run(options: argparse.Namespace) -> int:
    started, writer = time.perf_counter(), writer_for(options.output)
    targets, pictures = writer.outputs(options.output), [options.plot] if options.plot else []
    check_targets(targets + pictures, [options.input], options.overwrite)
    if options.plot:
        require("ws_gpu._plots", "plot").check_format(options.plot)
    reading = Options(**{field.name: getattr(options, field.name) for field in fields(Options)})
    spectra = open_spectra(options.input, reading)
    check_targets(targets + pictures, spectra._origin.files, options.overwrite)
    if options.scheduler and (spectra._origin.format, options.output.suffix) != ("zarr", ".zarr"):
        raise ValueError("--scheduler needs a Zarr input and output, which all workers can reach")
    job, settings = _job(options, spectra)
    print(report.understood(options.input, spectra, settings), flush=True)

    with staged(targets, options.overwrite) as folder:
        with writer.create(folder / options.output.name, spectra, job.dtype, settings) as sink:
            if options.scheduler:
                lam, status = _on_cluster(job, options, sink.smoothed)
            else:
                job = replace(job, allocate=partial(_scratch, folder, itertools.count()))
                job = replace(job, y=_by_series(job.y, job), weights=_by_series(job.weights, job))
                _, lam, status = _operations.smooth(replace(job, out=sink.smoothed), options.shared)
            lam, status = (np.asarray(values).squeeze(job.axis) for values in (lam, status))
            sink.finish(lam, status)
        summary = report.outcome(job, lam, status)
        if options.plot:
            figure = require("ws_gpu._plots", "plot").draw(job, lam, status, spectra)
    if options.plot:
        with staged(pictures, options.overwrite) as folder:
            figure.savefig(folder / options.plot.name)
    print(summary)
    written = ", ".join(map(str, targets[::-1] + pictures))
    print(f"wrote {written} in {time.perf_counter() - started:.1f} s")
    return 0


def _job(options: argparse.Namespace, spectra: Spectra) -> tuple[Job, dict[str, Any]]:
    """Return the job, and the settings to record with its result."""
    if options.use_x and spectra.x is None:
        raise ValueError(f"--use-x was given, but {options.input} has no x; see --x-column")
    by_default = spectra._origin.is_table or spectra.y.ndim == 1 or options.x_column is not None
    x = spectra.x if (by_default if options.use_x is None else options.use_x) else None
    weights = spectra.weights if options.use_weights else None
    chosen = {name: getattr(options, name) for name in _RECORDED} | {"axis": spectra.axis}
    job = check(
        spectra.y, x=x, weights=weights, workers=options.workers, memory=options.memory,
        progress=options.progress and sys.stderr.isatty(), **chosen,
    )  # fmt: skip
    used = {"shared": options.shared, "use_x": x is not None, "use_weights": weights is not None}
    return job, {"version": __version__, "input": options.input.name} | chosen | used


def _scratch(folder: Path, numbers: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    return map_output(folder / f"{next(numbers)}.scratch", dtype, shape)


def _by_series(array: Array, job: Job) -> Array:
    """Unpack a store whose chunks span more series than a batch, which would reread them all."""
    if not is_store(array) or not array.chunks or job.allocate is None:
        return array
    series = math.prod(array.chunks) // array.chunks[job.axis]
    if series * job.length * _BYTES_PER_POINT <= 4 * (job.memory or 1 << 30):
        return array
    copy = job.allocate(array.shape, array.dtype)
    for block in blocks(array, None, math.prod(array.chunks)):
        copy[block] = array[block]
    return copy


def _on_cluster(job: Job, options: argparse.Namespace, smoothed: Array) -> tuple[Array, Array]:
    arrays, distributed = require("dask.array", "dask"), require("distributed", "dask")
    # Each task then writes whole chunks of the output, and may safely be run again.
    chunks = arrays.core.normalize_chunks(
        {dim: -1 if dim == job.axis else "auto" for dim in range(smoothed.ndim)}, smoothed.shape,
        limit=1 << 25, dtype=smoothed.dtype, previous_chunks=smoothed.chunks,
    )  # fmt: skip
    aligned = tuple(
        max(1, sizes[0] // size) * size if dim != job.axis else -1
        for dim, (sizes, size) in enumerate(zip(chunks, smoothed.chunks, strict=True))
    )
    meta = np.empty((0,) * smoothed.ndim, job.y.dtype)
    lazy = replace(
        job, y=arrays.from_array(job.y, aligned, meta=meta, name=False, inline_array=True)
    )
    with distributed.Client(options.scheduler) as client:
        values, lam, status = _operations.smooth(lazy, options.shared)
        stored = arrays.store(values, smoothed, lock=False, compute=False)
        futures = client.compute([stored, lam, status], optimize_graph=False)
        if job.progress:
            distributed.progress(futures, out=sys.stderr)
        _, lam, status = client.gather(futures)
    return lam, status
