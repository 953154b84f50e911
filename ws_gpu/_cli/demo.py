"""Simulate a Raman map, take out its cosmic rays, noise and baseline, and save a picture."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import baseline, denoise, despike
from ..api.support import require
from . import hardware

Floats: TypeAlias = NDArray[np.float64]
_SIDE, _CHANNELS = 64, 1000
_LINE = 1001.0  # the shift of the grains' strongest line, which the picture maps
_RAYS = 0.2  # for each spectrum


class Map(NamedTuple):
    shift: Floats
    raman: Floats  # the truth, without fluorescence
    counts: Floats


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="the picture (default: ws-gpu-demo.png)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the file that --plot names"
    )
    hardware.configure(parser.add_argument)


def raman_map() -> Map:
    """Return sharp-lined grains in a fluorescent matrix, counted with noise and cosmic rays."""
    rng, shift = np.random.default_rng(0), np.linspace(400, 1800, _CHANNELS)

    def lines(heights: dict[float, float], width: float) -> Floats:
        shapes = [h / (1 + ((shift - at) / width) ** 2) for at, h in heights.items()]
        return np.asarray(np.sum(shapes, axis=0))

    row, column = np.mgrid[:_SIDE, :_SIDE] / _SIDE
    centres = ((0.3, 0.3, 0.17), (0.7, 0.65, 0.22), (0.2, 0.8, 0.08))
    grains = sum(np.exp(-((np.hypot(row - a, column - b) / size) ** 4)) for a, b, size in centres)
    raman = np.multiply.outer(grains, lines({620: 30, _LINE: 100, 1032: 35, 1602: 45}, 4))
    raman += np.multiply.outer(1 - 0.7 * grains, lines({850: 15, 1300: 20, 1450: 35}, 10))
    glow = np.multiply.outer(100 + 200 * column, np.exp(-(((shift - 1300) / 900) ** 2)))
    rays = rng.uniform(200, 900, raman.shape) * (rng.random(raman.shape) < _RAYS / _CHANNELS)
    return Map(shift, raman, rng.poisson(raman + glow) + rays)


def run(options: argparse.Namespace) -> int:
    picture = options.plot or Path("ws-gpu-demo.png")
    if options.plot and picture.exists() and not options.overwrite:
        raise FileExistsError(f"{picture} exists; pass --overwrite to replace it")
    sample, started = raman_map(), time.perf_counter()
    print(f"Simulated a Raman map of {_SIDE} × {_SIDE} spectra, {_CHANNELS} channels each.")
    where = {"backend": options.backend, "devices": options.devices}
    clean = denoise(despike(sample.counts, **where).cleaned, **where).smoothed
    under = baseline(clean, method="collaborative", **where).baseline
    print(f"Took out cosmic rays, noise and baseline in {time.perf_counter() - started:.1f} s.")
    before, after = (
        np.sqrt(np.mean((y - under - sample.raman) ** 2)) for y in (sample.counts, clean)
    )
    print(f"RMS error over the baseline: {before:.2f} counts before, {after:.2f} after.")
    try:
        figure = _draw(sample, clean, under)
    except ModuleNotFoundError as error:
        print(f"No picture: {error}")
        return 0
    figure.savefig(picture)
    print(f"Saved {picture}")
    return 0


def _draw(sample: Map, clean: Floats, under: Floats) -> Any:
    figure = require("matplotlib.figure", "plot").Figure((10, 5.5), 100, layout="constrained")
    (raw_map, raw), (clean_map, corrected) = figure.subplots(2, 2, width_ratios=[1, 2.2])
    channel = np.abs(sample.shift - _LINE).argmin()
    raw_map.imshow(
        sample.counts[..., channel], vmax=np.percentile(sample.counts[..., channel], 99.5)
    )
    clean_map.imshow((clean - under)[..., channel])
    raw_map.set(title=f"counts at {_LINE:g}/cm", xticks=[], yticks=[])
    clean_map.set(title="the same, cleaned", xticks=[], yticks=[])
    has_both = (sample.raman[..., channel] > 50) & ((sample.counts - clean).max(axis=-1) > 150)
    pixel = tuple(np.argwhere(has_both)[0])
    raw.plot(sample.shift, sample.counts[pixel], "0.7", linewidth=0.7, label="counted")
    raw.plot(sample.shift, clean[pixel], "C0", label="denoised")
    raw.plot(sample.shift, under[pixel], "C1", label="baseline")
    corrected.plot(sample.shift, sample.raman[pixel], "0.7", linewidth=3, label="the truth")
    corrected.plot(sample.shift, (clean - under)[pixel], "C0", linewidth=1, label="corrected")
    raw.set(title="one pixel", ylabel="counts")
    corrected.set(xlabel="Raman shift (1/cm)", ylabel="counts")
    raw.legend()
    corrected.legend()
    return figure
