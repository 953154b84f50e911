"""Simulate a Raman map, smooth it, report the error and save a picture."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import smooth, sweep
from ..api.support import BACKENDS, require

Floats: TypeAlias = NDArray[np.float64]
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
    if picture.exists() and not overwrite:
        raise FileExistsError(f"{picture} exists; pass --overwrite to replace it")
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
        pyplot = require("matplotlib.pyplot", "plot")
    except ModuleNotFoundError as error:
        print(f"No picture: {error}")
        return 0
    figure = sweep(counts, x=shift, backend=options.backend).plot()
    figure.subfigs[-1].supylabel("counts", fontsize="medium")
    figure.subfigs[-1].axes[-1].set_xlabel("Raman shift (1/cm)")
    figure.savefig(picture)
    pyplot.close(figure)
    print(f"Saved {picture}")
    return 0
