"""Smooth a file, and write the smooth, the λ map and the status map."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from .. import smooth_file
from ..api.support import BACKENDS, METHODS, SOLVERS

_EXAMPLES = """examples:
  ws-gpu smooth map.hdr -o smooth.hdr --plot report.png
  ws-gpu smooth raman.wdf -o smooth.h5 --robust --method risk
  ws-gpu smooth cube.fits -o smooth.fits --backend cupy --memory 2GB
  ws-gpu smooth export.txt -o smooth.csv --y-column Transmittance --lam 100
  ws-gpu smooth ndvi.csv -o smooth.csv --group-column site --y-column NDVI
  ws-gpu smooth in.zarr -o out.zarr --scheduler tcp://127.0.0.1:8786"""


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
    add("--method", choices=METHODS, default="scurve", help="how λ is chosen (default: scurve)")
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
    """Each flag is the argument of the same name."""
    flags = {name: value for name, value in vars(options).items() if name != "run"}
    flags["progress"] &= sys.stderr.isatty()
    smooth_file(flags.pop("input"), flags.pop("output"), verbose=True, **flags)
    return 0
