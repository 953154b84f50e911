"""Simulate a Raman map, smooth it, report the error and save a picture."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np

from .._api import smooth
from .._arrays import Floats
from .._checks import check
from .._optional import require
from ..backends import BACKENDS
from ..io import Spectra
from ..io.staging import check_targets, staged

_SIDE, _CHANNELS = 64, 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="the picture (default: ws-gpu-demo.png)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the file that --plot names"
    )
    parser.add_argument("--backend", choices=BACKENDS, help="cupy runs on the GPU")


def raman_map() -> tuple[Floats, Floats, Floats]:
    """Return shifts, true and counted spectra: sharp-lined grains in a matrix of broad bands."""
    rng, shift = np.random.default_rng(0), np.linspace(400, 1800, _CHANNELS)

    def bands(count: int, width: float) -> Floats:
        offsets = (shift - rng.uniform(450, 1750, (count, 1))) / (
            width * rng.uniform(0.7, 1.5, (count, 1))
        )
        return np.asarray((rng.uniform(0.2, 1, (count, 1)) / (1 + offsets**2)).sum(axis=0))

    row, column = np.mgrid[:_SIDE, :_SIDE] / _SIDE
    centres = ((0.3, 0.3, 0.17), (0.7, 0.65, 0.22), (0.2, 0.8, 0.08))
    grains = sum(np.exp(-((np.hypot(row - a, column - b) / size) ** 4)) for a, b, size in centres)
    truth = (
        60
        + np.multiply.outer(grains, 400 * bands(10, 5))
        + np.multiply.outer(0.3 + column, 60 * bands(5, 50))
    )
    return shift, truth, rng.poisson(truth).astype(float)


def run(options: argparse.Namespace) -> int:
    picture, overwrite = (
        options.plot or Path("ws-gpu-demo.png"),
        options.overwrite or not options.plot,
    )
    check_targets([picture], (), overwrite)
    shift, truth, counts = raman_map()
    print(f"Simulated a Raman map of {_SIDE} × {_SIDE} spectra, {_CHANNELS} channels each.")
    print("The first run after installing also compiles the kernels.", flush=True)
    smooth(counts[0], backend=options.backend)
    started = time.perf_counter()
    fit = smooth(counts, backend=options.backend)
    print(f"Chose λ for each spectrum and smoothed it in {time.perf_counter() - started:.2f} s.")
    before, after = (np.sqrt(np.mean((values - truth) ** 2)) for values in (counts, fit.smoothed))
    print(f"RMS error against the true spectra: {before:.2f} counts before, {after:.2f} after.")
    try:
        plots = require("ws_gpu._plots", "plot")
    except ModuleNotFoundError as error:
        print(f"No picture: {error}")
        return 0
    spectra = Spectra(counts, shift, None, 2, "Raman shift (1/cm)", "counts")
    with staged([picture], overwrite) as folder:
        plots.draw(check(counts), fit.lam, fit.status, spectra).savefig(folder / picture.name)
    print(f"Saved {picture}")
    return 0
