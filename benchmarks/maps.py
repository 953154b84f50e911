"""How well `denoise` does on maps, against PCA with the true noise and the best rank."""

import sys
from collections.abc import Iterator
from functools import cache

import numpy as np

import ws_gpu as ws
from shapes import CUBES
from simulated import DATA, Floats, Random
from timing import table

MAPS = (*CUBES, "cubes/renishaw_streamline.wdf")
NOISES = {"white": (0.3, 1, 3), "by channel": (0.3, 2), "counts": (10, 1)}
SEED = 101


@cache
def truth_of(name: str) -> Floats:
    """Project a real map on the components that stand clear of its own noise."""
    spectra = ws.read(DATA / name)
    cube = np.moveaxis(np.asarray(spectra.y, float), spectra.axis, -1)
    rows = cube.reshape(-1, cube.shape[2])
    mean = np.nanmean(rows, axis=0)
    rows = np.nan_to_num(rows - mean)
    level = np.median(np.abs(np.diff(np.pad(rows, ((0, 0), (1, 1)), "reflect"), 2)), axis=0)
    level = np.maximum(level, 0.01 * np.median(level)) / (0.6745 * 6**0.5)
    scores, values, vectors = np.linalg.svd(rows / level, full_matrices=False)
    rank = int((values > 1.1 * np.sqrt(rows.shape).sum()).sum())
    return (mean + scores[:, :rank] * values[:rank] @ vectors[:rank] * level).reshape(cube.shape)


def noisy(truth: Floats, noise: str, size: float, rng: Random) -> tuple[Floats, Floats, Floats]:
    """Return the truth in the noise's units, the map, and each channel's noise."""
    if noise == "counts":
        truth = np.maximum(truth, 0) * (size / np.maximum(truth, 0).mean())
        return truth, rng.poisson(truth).astype(float), np.sqrt(truth.mean(axis=(0, 1)) + 1e-6)
    spread = (truth - truth.mean(axis=(0, 1))).std()
    level = size * spread * 10 ** (rng.random(truth.shape[2]) * (noise == "by channel"))
    return truth, truth + level * rng.normal(size=truth.shape), level


def best_pca(truth: Floats, y: Floats, level: Floats) -> float:
    """Return its least mean squared error over the ranks."""
    mean = y.mean(axis=(0, 1))
    white, wanted = ((each - mean).reshape(-1, mean.size) for each in (y, truth))
    white /= level
    vectors = np.linalg.eigh(white.T @ white)[1][:, ::-1][:, :150]
    scores, loadings = white @ vectors, vectors.T * level
    # The scores are orthogonal, so each component changes the error by itself.
    added = np.sum(scores**2, axis=0) * np.sum(loadings**2, axis=1)
    changes = added - 2 * np.sum(scores * (wanted @ loadings.T), axis=0)
    return float(np.sum(wanted**2) + min(np.cumsum(changes).min(), 0.0)) / y.size


def scores(seed: int = SEED) -> Iterator[tuple[str, str, float, float, float, float]]:
    """Yield the errors over PCA's, alone and with neighbours, and the error in the map's total."""
    rng = np.random.default_rng(seed)
    for name in MAPS:
        for noise, sizes in NOISES.items():
            for size in sizes:
                truth, y, level = noisy(truth_of(name), noise, size, rng)
                alone, together = (ws.denoise(y, spatial=each).smoothed for each in (False, True))
                errors = [np.mean((z - truth) ** 2) for z in (alone, together)]
                total = abs(together.sum() / truth.sum() - 1)
                yield name, noise, size, *(errors / np.float64(best_pca(truth, y, level))), total


def shuffled(seed: int = SEED) -> Iterator[list[object]]:
    rng = np.random.default_rng(seed)
    for name in MAPS:
        rows = rng.permutation(truth_of(name).reshape(-1, truth_of(name).shape[2]))
        truth, y, _ = noisy(rows.reshape(truth_of(name).shape), "white", 1, rng)
        alone, together = (ws.denoise(y, spatial=each).smoothed - truth for each in (False, True))
        yield [name, np.mean(together**2) / np.mean(alone**2)]


def by_noise(found: list[tuple[str, str, float, float, float, float]]) -> Iterator[list[object]]:
    for noise in NOISES:
        alone, together, total = np.array([row[3:] for row in found if row[1] == noise]).T
        cells = (alone, together, together / alone)
        means = (f"{np.exp(np.log(each).mean()):.2f} / {each.max():.2f}" for each in cells)
        yield [noise, *means, f"{total.max():.2%}"]


if __name__ == "__main__":
    found = list(scores(int(sys.argv[1]) if sys.argv[1:] else SEED))
    columns = ["`spatial=False`", "With neighbours"]
    table(["Map", "Noise", "Size", *columns, "Error in the total"], found)
    table(["Noise", *columns, "The second over the first", "Error in the total"], by_noise(found))
    table(["Shuffled pixels", "Error over `spatial=False`"], shuffled())
