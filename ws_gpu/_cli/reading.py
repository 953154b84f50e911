"""The arguments that say what to read, which several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="files or folders: text, Excel, NumPy, ENVI, FITS, HDF5, netCDF, Zarr, TIFF, MATLAB, "
        "JCAMP-DX, imzML, or an instrument's own",
    )
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading (columns go by name or zero-based number)"
    ).add_argument
    add(
        "--axis",
        type=int,
        help="the spectral axis; in text, 0 is down the columns and 1 along the rows",
    )
    add("--key", help="the dataset, extension, sheet or table, where there are several")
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
        help="the column, array or extension that holds weights, variances or errors",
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
