"""The simulated scoring set, and regret."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.typing import NDArray

import ws_gpu as ws

Floats = NDArray[np.float64]
Random = np.random.Generator
DATA = Path(__file__).resolve().parents[1] / (os.environ.get("WS_GPU_DATA") or "../shared/data")
LEVELS = (0.02, 0.1, 0.4)


def _time(n: int) -> Floats:
    return np.linspace(0, 2 * np.pi, n)


def _bands(n: int, rng: Random, count: int, widths: tuple[float, float]) -> tuple[Floats, Floats]:
    offsets = np.linspace(0, 1, n) - rng.uniform(0.05, 0.95, (count, 1))
    return rng.uniform(0.1, 1, (count, 1)), offsets / rng.uniform(*widths, (count, 1))


def raman(n: int, rng: Random) -> Floats:
    heights, offsets = _bands(n, rng, 12, (0.003, 0.012))
    background = 0.3 * np.cos(np.linspace(0, 2, n) + rng.uniform(0, 3))
    return (heights / (1 + offsets**2)).sum(axis=0) + background


def nir(n: int, rng: Random) -> Floats:
    heights, offsets = _bands(n, rng, 4, (0.03, 0.12))
    return (heights * np.exp(-(offsets**2) / 2)).sum(axis=0)


def edge(n: int, rng: Random) -> Floats:
    past = np.linspace(0, 1, n) - rng.uniform(0.2, 0.4)
    ripples = 0.25 * np.sin(rng.uniform(40, 80) * past) * np.exp(-4 * np.abs(past))
    return (1 + ripples) / (1 + np.exp(-past / 0.008))


SIGNALS: dict[str, Callable[[int, Random], Floats]] = {
    "sine": lambda n, _: np.sin(_time(n)),
    "beat": lambda n, _: (np.log1p(_time(n)) + np.sin(_time(n)) * np.sin(3 * _time(n))) / 2,
    "tones": lambda n, _: (
        (np.log1p(_time(n)) + sum(np.sin(k * _time(n)) for k in (1, 9, 17, 23))) / 4
    ),
    "raman": raman,
    "nir": nir,
    "edge": edge,
}


def _filtered(numerator: list[float], denominator: list[float]) -> Callable[..., Floats]:
    def noise(truth: Floats, rng: Random) -> Floats:
        white = rng.normal(size=(len(truth), truth.shape[1] + 100))
        return scipy.signal.lfilter(numerator, denominator, white)[:, 100:]

    return noise


def _shot(truth: Floats, rng: Random) -> Floats:
    floor = truth.min() - 0.05 * np.ptp(truth)
    return rng.normal(size=truth.shape) * np.sqrt(truth - floor)


NOISES = {
    "white": _filtered([1], [1]),
    "shot": _shot,
    "ar0.3": _filtered([1], [1, -0.3]),
    "ar0.6": _filtered([1], [1, -0.6]),
    "ar0.8": _filtered([1], [1, -0.8]),
    "ma3": _filtered([1, 1, 1], [1]),
}


class Case(NamedTuple):
    signal: str
    noise: str
    level: float
    truth: Floats  # (series, n)
    y: Floats


def _noisy(signal: str, truths: Callable[[], Floats], rng: Random) -> Iterator[Case]:
    for name, draw in NOISES.items():
        for level in LEVELS:
            truth = truths()
            noise = draw(truth, rng)
            size = level * truth.std(axis=1).mean() / noise.std()
            yield Case(signal, name, level, truth, truth + size * noise)


def series_cases(
    seed: int, repeats: int = 4, lengths: tuple[int, ...] = (300, 1000)
) -> Iterator[Case]:
    """Yield independent series, `repeats` of each kind."""
    rng = np.random.default_rng(seed)
    for n in lengths:
        for name, signal in SIGNALS.items():
            yield from _noisy(name, lambda: np.array([signal(n, rng) for _ in range(repeats)]), rng)  # noqa: B023


def tall_band_cases(seed: int, repeats: int = 72) -> Iterator[Case]:
    """Yield a band with a shoulder, in counts of 5,000 on 50, and under other awkward noise."""
    rng, t = np.random.default_rng(seed), np.arange(1000.0)
    band = np.exp(-(((t - 500) / 48) ** 2)) + 0.15 * np.exp(-(((t - 550) / 18) ** 2))
    truth = np.tile(50 + 5000 * band, (repeats, 1))
    blurred = scipy.ndimage.gaussian_filter1d(rng.normal(size=truth.shape), 0.9)
    louder = 10 + 90 * np.exp(-(((t - 1000) / 150) ** 2))
    for name, y in {
        "shot noise on a tall band": rng.poisson(truth).astype(float),
        "one end ten times as noisy": truth + louder * rng.normal(size=truth.shape),
        "blurred by 0.9 points": truth + 50 * blurred / blurred.std(),
    }.items():
        yield Case("tall band", name, 0.0, truth, y)


def cube_cases(seed: int) -> Iterator[Case]:
    """Yield cubes of 400 random mixtures of four signals."""
    rng = np.random.default_rng(seed)
    for n in (300, 1000):
        for name in ("raman", "nir", "edge", "mixed"):
            names = rng.choice(list(SIGNALS), 4, replace=False) if name == "mixed" else [name] * 4
            parts = np.array([SIGNALS[part](n, rng) for part in names])
            yield from _noisy(name, lambda: rng.dirichlet(np.ones(4), 400) @ parts, rng)  # noqa: B023


def replicate_cases() -> Iterator[Case]:
    """Yield real scans. A scan's truth is the others' mean, with a gain and a cubic offset."""
    for file in ("witec_timeseries", "orpl_tylenol", "orpl_standard"):
        sets = np.load(DATA / "replicates" / f"{file}.npz")["y"].astype(float)
        for number, scans in enumerate(sets.reshape(-1, *sets.shape[-2:])):
            cubic = np.vander(np.linspace(-1, 1, scans.shape[1]), 4)
            truth = []
            for scan in scans:
                basis = np.column_stack([(scans.sum(axis=0) - scan) / (len(scans) - 1), cubic])
                truth.append(basis @ np.linalg.lstsq(basis, scan, rcond=None)[0])
            yield Case(f"{file} {number}", "real", 0.0, np.array(truth), scans)


def error(smoothed: Floats, truth: Floats) -> Floats:
    return np.mean((smoothed - truth) ** 2, axis=-1)


def least_error(y: Floats, truth: Floats, order: int) -> Floats:
    grid = ws.sweep(y[0], order=order).lams
    return np.min([error(ws.smooth(y, lam, order=order).smoothed, truth) for lam in grid], axis=0)


def summary(regrets: Floats) -> str:
    return f"{np.exp(np.log(regrets).mean()):.2f} / {np.percentile(regrets, 95):.2f}"


def spiked(case: Case, rng: Random) -> Floats:
    """Hit 1% of the points with spikes of 50 standard deviations, one or two points wide."""
    starts = rng.random(case.y.shape) < 0.01 / 1.5
    hit = starts | np.roll(starts & (rng.random(case.y.shape) < 0.5), 1, axis=1)
    return case.y + 50 * (case.y - case.truth).std() * hit


def mixtures(count: int, n: int) -> Floats:
    """Return mixtures of Raman and NIR spectra with 10% noise, for timing."""
    rng = np.random.default_rng(0)
    y = rng.dirichlet(np.ones(4), count) @ np.array(
        [signal(n, rng) for signal in (raman, raman, nir, nir)]
    )
    y += rng.normal(0, 0.1 * y[:100].std(), y.shape)
    return y
