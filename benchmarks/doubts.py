"""How often a verb's own check cries wolf, on spectra that hold nothing but signal and noise."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.signal

import shapes
import ws_gpu as ws
from simulated import DATA, NOISES, SIGNALS, Floats, Random
from timing import table

VERBS: dict[str, Callable[..., ws.Fit]] = {
    "smooth": ws.smooth,
    "shared": partial(ws.smooth, shared=True),
    "risk": partial(ws.smooth, method="risk"),
    "adaptive": partial(ws.smooth, adaptive=True),
    "denoise": ws.denoise,
}
REAL = (*shapes.CUBES, "cubes/renishaw_streamline.npz", "cubes/muse_udf_subcub_mosaic.fits")


def _sky_lines(truth: Floats, rng: Random) -> Floats:
    n = truth.shape[1]
    offsets = np.arange(n) - rng.uniform(0, n, (n // 100, 1))
    level = 1 + rng.uniform(0, 10, n // 100) @ np.exp(-((offsets / 1.7) ** 2))
    return level * rng.normal(size=truth.shape)


def _zero_filled(truth: Floats, rng: Random) -> Floats:
    count, n = truth.shape
    return scipy.signal.resample(rng.normal(size=(count, n // 4)), n, axis=1)


def cubes(seed: int, count: int, lengths: tuple[int, ...]) -> Iterator[tuple[str, Floats]]:
    """Yield mixtures of four spectra, with the name of their noise."""
    rng, noises = (
        np.random.default_rng(seed),
        {"sky lines": _sky_lines, "zero-filled": _zero_filled},
    )
    for n, signal, level in itertools.product(lengths, ("raman", "nir", "edge"), (0.03, 0.3)):
        parts = np.array([SIGNALS[signal](n, rng) for _ in range(4)])
        truth = rng.dirichlet(np.ones(4), count) @ parts
        for name, draw in (NOISES | noises).items():
            noise = draw(truth, rng)
            yield name, truth + level * truth.std() * noise / noise.std()
        rate = truth - truth.min()
        yield "counts", rng.poisson(rate / rate.mean() * 0.03 / level**2).astype(float)


def doubtful(verb: str, y: Floats) -> float:
    with warnings.catch_warnings(action="ignore"):
        return float(np.mean(VERBS[verb](y, workers=1).status == ws.Status.DOUBTFUL))


def show(seed: int) -> None:
    found = defaultdict(list)
    real = ((name, shapes.truths(name)) for name in REAL if DATA.exists())
    for name, y in itertools.chain(cubes(seed, 500, (300, 1000)), real):
        found[name].append([doubtful(verb, y) for verb in VERBS])
    rows = ([name, *(1000 * np.mean(shares, axis=0)).tolist()] for name, shares in found.items())
    table(["Doubtful, of 1,000", *VERBS], rows)
