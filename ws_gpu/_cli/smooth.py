"""Smooth a file, and write the smooth, the λ map and the status map."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from .. import smooth_file
from ..api.support import BACKENDS, METHODS, SOLVERS
from . import reading

_EXAMPLES = """examples:
  ws-gpu smooth map.hdr -o smooth.hdr --plot report.png
  ws-gpu smooth raman.wdf -o smooth.h5 --robust --method risk
  ws-gpu smooth cube.fits -o smooth.fits --backend cupy --memory 2GB
  ws-gpu smooth export.txt -o smooth.csv --y-column Transmittance --lam 100
  ws-gpu smooth ndvi.csv -o smooth.csv --group-column site --y-column NDVI
  ws-gpu smooth spectra/ -o smoothed/ --suffix .csv
  ws-gpu smooth in.zarr -o out.zarr --scheduler tcp://127.0.0.1:8786

side files, for the λ and the status of each series:
  out.npy, .hdr, .tif, .hspy   out.lam.* and out.status.*; ENVI's data are in .img files
  out.csv, .tsv, .tab, .txt    out.lam.*, with a row per series
  the other formats hold them as lam and status

exit codes:
  0    everything was written; the summary counts any series that could not be smoothed
  1    an error, or one of several inputs failed
  2    the command line is wrong
  130  interrupted, and the unfinished output removed"""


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
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a file ending in .npy, .npz, .hdr, .fits, .h5, .nc, .zarr, .tif, .hspy, .csv, .tsv, "
        ".tab or .txt; or a folder, in which outputs keep their inputs' names",
    )
    add("--suffix", help="the format of the outputs in a folder (default: each input's own)")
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
    add("--adaptive", action="store_true", help="let λ vary along each series")
    add("--use-x", action=switch, help="space the points by x (default: for tables, not for cubes)")
    add(
        "--use-weights",
        action=switch,
        default=True,
        help="use the file's variances or bad-band list",
    )

    reading.configure(parser)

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
    report = smooth_file(flags.pop("input"), flags.pop("output"), verbose=True, **flags)
    return int(bool(report.failures))
