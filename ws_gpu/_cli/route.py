"""The flags that all commands from file to file share, and the call that they end in."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from .. import Report
from . import hardware, positions, reading

_CLOSING = """side files, for the λ and the status of each series:
  out.npy, .hdr, .tif, .hspy   out.lam.* and out.status.*; ENVI's data are in .img files
  out.csv, .tsv, .tab, .txt    out.lam.*, with a row per series
  the other formats hold them as lam and status
  despike writes spikes, the number of points replaced, in place of lam

exit codes:
  0    everything was written; the summary counts any series that could not be smoothed
  1    an error, or one of several inputs failed
  2    the command line is wrong
  130  interrupted, and the unfinished output removed"""


def configure(
    parser: argparse.ArgumentParser, examples: str, title: str, robust: bool = True
) -> Callable[..., object]:
    """Add the shared flags, and return what adds the verb's own."""
    parser.epilog, switch = f"{examples}\n\n{_CLOSING}", argparse.BooleanOptionalAction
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
    add(
        "--dtype",
        choices=("float32", "float64"),
        help="the output's type (default: float32 for float32 input, otherwise float64)",
    )
    add("--plot", type=Path, metavar="FILE", help="save a picture, such as report.png")
    add("--overwrite", action="store_true", help="replace existing outputs")

    add = own = parser.add_argument_group(title).add_argument
    if robust:
        add("--robust", action="store_true", help="ignore cosmic rays and other spikes")
    add(
        "--exclude",
        type=positions.interval,
        action="append",
        metavar="FROM:TO",
        help="a range of x that counts as missing, such as 1380:1520 or :50; may be repeated",
    )
    add(
        "--use-x",
        action=switch,
        help="space the points by x (default: for tables, --at and --derivative)",
    )
    add(
        "--use-weights",
        action=switch,
        default=True,
        help="use the file's variances or bad-band list",
    )

    reading.configure(parser)

    add = parser.add_argument_group("computing").add_argument
    hardware.configure(add)
    add("--workers", type=int, help="threads, for each GPU (default: all cores)")
    add("--memory", metavar="SIZE", help="the scratch budget, such as 256MB (on each GPU)")
    add("--progress", action=switch, default=True, help="show a bar, on a terminal only")
    add("--scheduler", metavar="ADDRESS", help="run Zarr to Zarr on this Dask cluster")
    return own


def run(function: Callable[..., Report], options: argparse.Namespace) -> int:
    """Each flag is the argument of the same name."""
    flags = {name: value for name, value in vars(options).items() if name != "run"}
    flags["progress"] &= sys.stderr.isatty()
    report = function(flags.pop("input"), flags.pop("output"), verbose=True, **flags)
    return int(bool(report.failures))
