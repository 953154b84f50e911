"""How many cosmic rays `despike` removes, what else it touches, and what it costs."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import ws_gpu as ws
from simulated import DATA, Floats, Random, mixtures, raman
from timing import table

SEED = 101
SHAPES = {
    "1 point": [1],
    "2 points": [1, 0.7],
    "flat, 3": [0.9, 1, 0.8],
    "flat, 5": [0.8, 1, 0.9, 1, 0.85],
    "shoulders, 3": [0.35, 1, 0.3],
    "shoulders, 5": [0.12, 0.5, 1, 0.45, 0.1],
    "a tail, 4": [1, 0.55, 0.3, 0.12],
    "round, 5": [0.25, 0.7, 1, 0.7, 0.25],
}
MAPS = {"cartilage": "chondro_raman.npz", "StreamLine": "renishaw_streamline.wdf"}
_HEIGHTS = (15, 1000)  # standard deviations of the noise, spread evenly in their logarithm
_ALONE = 240  # series that are despiked one by one


def struck(y: Floats, noise: Floats, rng: Random) -> tuple[Floats, Floats]:
    """Return what rays add to half of the series, and each series' kind of ray or -1."""
    rows, n = y.reshape(-1, y.shape[-1]), y.shape[-1]
    rays, kinds = np.zeros_like(rows), rng.integers(-len(SHAPES), len(SHAPES), len(rows)).clip(-1)
    for row in np.flatnonzero(kinds >= 0):
        shape = np.array([*SHAPES.values()][kinds[row]])
        start, height = rng.integers(n - len(shape)), np.exp(rng.uniform(*np.log(_HEIGHTS)))
        rays[row, start : start + len(shape)] = shape * height * noise.reshape(-1, n)[row, start]
    return rays.reshape(y.shape), kinds


def scenes(rng: Random) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each map's name, its values and their noise."""
    parts = np.array([raman(1000, rng) + 0.4 for _ in range(4)])
    truth = rng.dirichlet(np.ones(4), (40, 40)) @ parts
    yield "bands, white noise", truth + rng.normal(0, 0.02, truth.shape), np.full(truth.shape, 0.02)
    yield "bands, counts", rng.poisson(200 * truth).astype(float), np.sqrt(200 * truth)
    for width in (4.0, 1.5):
        offsets = (np.arange(1000) - rng.uniform(20, 980, (3, 5, 1))) * 2 / width
        truth = 30 + rng.dirichlet(np.ones(3), (40, 40)) @ (600 * 0.5**offsets**2).sum(axis=1)
        yield (
            f"lines {width:g} points wide, counts",
            rng.poisson(truth).astype(float),
            np.sqrt(truth),
        )
    for name, file in MAPS.items():
        y = ws.read(DATA / "cubes" / file).y.astype(float)
        y = np.where(np.isnan(y), ws.smooth(y, 1.0).smoothed, y)
        size = np.median(np.abs(np.diff(y, 2)), axis=-1, keepdims=True) / (0.6745 * 6**0.5)
        yield name, y, np.broadcast_to(size, y.shape)


def scored(y: Floats, rays: Floats, noise: Floats, kinds: Floats, cleaned: Floats) -> list[str]:
    """A ray is gone if what is left is under a tenth of it, or five standard deviations."""
    y, rays, noise, cleaned = (a.reshape(len(kinds), -1) for a in (y, rays, noise, cleaned))
    left = np.abs(cleaned - y) * (rays > 0)
    gone = (left < np.maximum(0.1 * rays.max(axis=1, keepdims=True), 5 * noise)).all(axis=1)
    touched = np.mean((cleaned != y + rays)[rays == 0])
    each = [f"{gone[kinds == kind].mean():.0%}" for kind in range(len(SHAPES))]
    return [*each, f"{gone[kinds >= 0].mean():.1%}", f"{1e4 * touched:.2f}"]


def removal(seed: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(seed)
    for name, y, noise in scenes(rng):
        rays, kinds = struck(y, noise, rng)
        yield [name, "the map", *scored(y, rays, noise, kinds, ws.despike(y + rays).cleaned)]
        y, rays, noise = (a.reshape(len(kinds), -1)[:_ALONE] for a in (y, rays, noise))
        cleaned = np.array([ws.despike(one).cleaned for one in y + rays])
        yield ["", "one by one", *scored(y, rays, noise, kinds[:_ALONE], cleaned)]


def _seconds(call: Callable[[], object], repeats: int) -> float:
    spent = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        spent.append(time.perf_counter() - start)
    return min(spent)


def costs() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    cube = mixtures(20_000, 1000).reshape(100, 200, 1000)
    cube += struck(cube, np.full(cube.shape, 0.1 * cube.std()), rng)[0] * (
        rng.random((100, 200, 1)) < 0.1
    )
    one = cube[0, 0] + 10 * (np.arange(1000) == 500)
    for name, y, rival, repeats in (
        ("one series", one, ws.smooth, 50),
        ("a map", cube, ws.denoise, 2),
    ):
        own, other = (_seconds(partial(verb, y), repeats) for verb in (ws.despike, rival))
        yield [name, f"`{rival.__name__}`", f"{own / other:.2f}"]


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else SEED
    table(["", "", *SHAPES, "All", "Touched, in 10,000"], removal(seed))
    table(["", "Beside", "Time over that"], costs())
