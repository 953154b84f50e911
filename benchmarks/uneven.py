"""The scoring sets for series whose points are not alike: weights, gaps and uneven x."""

import csv
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.interpolate

import shapes
import simulated
import ws_gpu as ws
from simulated import DATA, Floats, Random


class Uneven(NamedTuple):
    kind: str
    truth: Floats  # (series, n); NaN where an error does not count
    y: Floats
    weights: Floats | None = None
    x: Floats | None = None

    def errors(self, smoothed: Floats) -> Floats:
        return np.nanmean((smoothed - self.truth) ** 2, axis=1)

    def smooth(self, lam: Floats | None = None, **options: object) -> Floats:
        return ws.smooth(self.y, lam, weights=self.weights, x=self.x, **options).smoothed

    def least_errors(self, order: int = 2) -> Floats:
        """Return the errors of each series' best λ, with the same weights and x."""
        unit = 1.0 if self.weights is None else np.nanmean(self.weights, axis=1)
        grid = 10 ** np.arange(-10, 2 * order * np.log10(self.y.shape[1]), 0.1 * order)
        return np.min([self.errors(self.smooth(lam * unit, order=order)) for lam in grid], axis=0)


def _sky(truth: Floats, rng: Random) -> Floats:
    offsets = np.arange(truth.shape[1]) - rng.uniform(0, truth.shape[1], (truth.shape[1] // 50, 1))
    lines = rng.uniform(3, 100, (len(offsets), 1)) * np.exp(-(offsets**2) / 4)
    return np.sqrt(1 + lines.sum(axis=0)) + 0 * truth


# The noise's standard deviation, up to a factor.
SIZES: dict[str, Callable[[Floats, Random], Floats]] = {
    "shot noise": lambda truth, _: np.sqrt(truth - truth.min() + 0.05 * np.ptp(truth)),
    "scattered noise": lambda truth, rng: rng.lognormal(0, 0.8, truth.shape),
    "swinging noise": lambda truth, _: (
        10 ** (np.sin(np.linspace(0, 3 * np.pi, truth.shape[1])) / 2) + 0 * truth
    ),
    "sky lines": _sky,
}


def _runs(count: int, share: float, shape: tuple[int, ...], rng: Random) -> Floats:
    """Mark `count` runs that together cover up to `share` of each series."""
    middles = rng.uniform(0.1, 0.9, (shape[0], count, 1))
    return (np.abs(np.linspace(0, 1, shape[1]) - middles) < share / count / 2).any(axis=1)


GAPS: dict[str, Callable[[tuple[int, ...], Random], Floats]] = {
    "20% gaps": lambda shape, rng: rng.random(shape) < 0.2,
    "60% gaps": lambda shape, rng: rng.random(shape) < 0.6,
    "ten short bands missing": partial(_runs, 10, 0.1),
    "two wide bands missing": partial(_runs, 2, 0.25),
    "both ends missing": lambda shape, _: (
        np.abs(np.linspace(-1, 1, shape[1])) + np.zeros(shape) > 0.8
    ),
}


def _variants(truth: Floats, size: float, rng: Random) -> Iterator[Uneven]:
    def noise() -> Floats:
        return size * rng.normal(size=truth.shape)

    for kind, sizes in SIZES.items():
        sigma = sizes(truth, rng)
        sigma /= np.sqrt(np.mean(sigma**2))
        yield Uneven(kind, truth, truth + sigma * noise(), (size * sigma) ** -2.0)
    yield Uneven("weights that mean nothing", truth, truth + noise(), rng.random(truth.shape))
    for kind, gaps in GAPS.items():
        missing = gaps(truth.shape, rng)
        scored = truth if "%" in kind else np.where(missing, np.nan, truth)
        yield Uneven(kind, scored, np.where(missing, np.nan, truth + noise()))
    bad = _runs(3, 0.1, truth.shape, rng)
    for weight in (1e-2, 1e-6):
        weights = np.where(bad, weight, 1)
        y = truth + noise() / np.sqrt(weights)
        yield Uneven(f"bad bands, weighted {weight:g}", np.where(bad, np.nan, truth), y, weights)
    for drift in (1.3, 2):
        x = np.cumsum(np.linspace(1, drift, truth.shape[1]))
        moved = scipy.interpolate.make_interp_spline(
            np.linspace(x[0], x[-1], x.size), truth, axis=1
        )
        yield Uneven(f"steps from 1 to {drift}", moved(x), moved(x) + noise(), x=x)


def shape_cases(seed: int, files: tuple[str, ...] = shapes.TUNED) -> Iterator[Uneven]:
    rng = np.random.default_rng(seed)
    for case in shapes.series_cases(seed, files):
        if case.noise == "white":
            yield from _variants(case.truth, float(np.std(case.y - case.truth)), rng)


def simulated_cases(seed: int) -> Iterator[Uneven]:
    """Yield smooth signals, whose best λ is far stiffer than that of real shapes."""
    rng = np.random.default_rng(seed)
    for case in simulated.series_cases(seed):
        if case.noise == "white":
            yield from _variants(case.truth, float(np.std(case.y - case.truth)), rng)


def line_cases(seed: int) -> Iterator[Uneven]:
    """Yield counts: lines on a low background, weighted by the truth and by the counts."""
    rng = np.random.default_rng(seed)
    kinds = itertools.product((500, 3000), (3, 7, 20), (1e2, 1e4, 1e6), (3, 300))
    for n, width, height, background in kinds:
        offsets = np.arange(n) - rng.uniform(0.1, 0.9, (4, 4, 1)) * n
        lines = height * np.exp(-4 * np.log(2) * (offsets / width) ** 2).sum(axis=1)
        truth = lines + background * (1 + np.sin(np.linspace(0, 3, n)) / 2)
        y = rng.poisson(truth).astype(float)
        yield Uneven("lines, weighted by their true counts", truth, y, 1 / truth)
        yield Uneven("lines, weighted by their counts", truth, y, 1 / np.maximum(y, 1))


def ndvi_cases(seed: int) -> Iterator[Uneven]:
    """Yield ten sites' NDVI, weighted by quality. A tenth of the good dates is held out."""
    with open(DATA / "ndvi" / "mod13a1_10sites.csv") as file:
        rows = [(row["NDVI"], row["SummaryQA"]) for row in csv.DictReader(file)]
    y, quality = np.genfromtxt(map(",".join, rows), delimiter=",").T.reshape(2, 10, -1)
    rng = np.random.default_rng(seed)
    for clouded in (0.0, 0.2) * 6:
        weights = np.select([quality == 0, quality == 1], [1, 0.5], clouded)
        held = (quality == 0) & (rng.random(y.shape) < 0.1)
        truth, seen = np.where(held, y, np.nan), np.where(held, np.nan, y)
        yield Uneven(f"NDVI, clouds weighted {clouded:g}", truth, seen, weights)


def muse_cases(seed: int) -> Iterator[Uneven]:
    """Yield the MUSE cube's three leading components, under noise of its own variances."""
    spectra = ws.read(DATA / "cubes" / "muse_udf_subcub_mosaic.fits")
    y, weights = (np.asarray(a, float).reshape(len(a), -1).T for a in (spectra.y, spectra.weights))
    left, sizes, right = np.linalg.svd(y, full_matrices=False)
    truth = left[:, :3] * sizes[:3] @ right[:3]
    noise = np.random.default_rng(seed).normal(size=y.shape) / np.sqrt(weights)
    yield Uneven("the MUSE cube", truth, truth + noise, weights)


def cases(seed: int, files: tuple[str, ...] = shapes.TUNED) -> Iterator[Uneven]:
    yield from shape_cases(seed, files)
    for others in (line_cases, ndvi_cases, muse_cases):
        yield from others(seed)
