"""Smooth a file, and write the smooth, the λ map and the status map."""

from __future__ import annotations

import argparse

import numpy as np

from .. import smooth_file
from ..api.support import METHODS, SOLVERS
from . import positions, route

_EXAMPLES = """examples:
  ws-gpu smooth map.hdr -o smooth.hdr --plot report.png
  ws-gpu smooth raman.wdf -o smooth.h5 --robust --method risk
  ws-gpu smooth cube.fits -o smooth.fits --backend cupy --memory 2GB
  ws-gpu smooth export.txt -o smooth.csv --y-column Transmittance --lam 100
  ws-gpu smooth ndvi.csv -o smooth.csv --group-column site --y-column NDVI
  ws-gpu smooth spectra/ -o smoothed/ --suffix .csv
  ws-gpu smooth spectra/ -o gridded/ --at 400:1800:701 --derivative 1 --order 3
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
    add, switch = route.configure(parser, _EXAMPLES, "smoothing"), argparse.BooleanOptionalAction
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
    add("--adaptive", action="store_true", help="let λ vary along each series")
    add(
        "--derivative",
        type=int,
        default=0,
        metavar="N",
        help="per unit of x; it needs --order above N",
    )
    add(
        "--at",
        type=positions.grid,
        metavar="GRID",
        help="new positions, as 400:1800:701, as 2020-01-01,2020-02-01, or a file whose x to take",
    )
    add("--max-gap", type=int, metavar="POINTS", help="longer runs of missing points stay NaN")
    add(
        "--solver",
        choices=SOLVERS,
        default="auto",
        help="banded and sparse force the stacked systems",
    )


def run(options: argparse.Namespace) -> int:
    return route.run(smooth_file, options)
