"""The scoring sets that simulated spectra flatter: real shapes, and narrow lines."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

import ws_gpu as ws
from simulated import DATA, NOISES, Case, Floats, Random

CUBES = (
    "cubes/chondro_raman.npz",
    "cubes/indian_pines_corrected.npy",
    "cubes/corn-kernel-hyperspectral.hdr",
)
SPECTRA = (
    "text/renishaw_paracetamol.txt",
    "text/rruff_soddyite.rruff",
    "eilers/nmr.dat",
    "sdss/spec-0266-51602-0013.fits",
)
TUNED = CUBES + SPECTRA
# No constant was tuned on these.
UNSEEN = (
    "cubes/renishaw_streamline.npz",
    "formats/jcamp_brukdif.dx",
    "sdss/spec-0332-52367-0639.fits",
    "text/oceanoptics_decimal_comma.txt",
    "text/perkinelmer_flu1.txt",
    "text/horiba_labspec_map.txt",
)
OTHER_CUBES = (
    "cubes/renishaw_streamline.npz",
    "formats/nir_ABS.csv",
    "text/horiba_labspec_map.txt",
)
_DRAWS = 12


@cache
def truths(name: str) -> Floats:
    """Return a file's complete, varying series as rows."""
    spectra = ws.read(DATA / name)
    rows = np.moveaxis(np.asarray(spectra.y, float), spectra.axis, -1)
    rows = rows.reshape(-1, rows.shape[-1])
    return rows[np.isfinite(rows).all(axis=1) & (np.ptp(rows, axis=1) > 0)]


def _by_channel(truth: Floats, rng: Random) -> Floats:
    """Draw white noise whose size swings by a factor of ten along the axis."""
    phase = np.linspace(0, 3 * np.pi, truth.shape[1])
    return rng.normal(size=truth.shape) * 10 ** (np.sin(phase) / 2)


_NOISES = NOISES | {"by channel": _by_channel}
USUAL_NOISES = ("white", "shot", "ar0.6")


def _with_noise(name: str, truth: Floats, rng: Random, noises: tuple[str, ...]) -> Iterator[Case]:
    """Add noise that dwarfs the spectra's own, so that they can stand for the truth."""
    own = np.median(np.abs(np.diff(truth, 4)), axis=1) / (0.6745 * 70**0.5)
    size = max(0.03 * truth.std(axis=1).mean(), 4 * own.mean())
    for kind, level in itertools.product(noises, (1, 3)):
        noise = _NOISES[kind](truth, rng)
        yield Case(name, kind, level, truth, truth + level * size * noise / noise.std())


def series_cases(seed: int, files: tuple[str, ...] = TUNED) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for name in files:
        rows = truths(name)
        truth = rows[rng.choice(len(rows), _DRAWS, replace=len(rows) < _DRAWS)]
        yield from _with_noise(name, truth, rng, USUAL_NOISES)


def cube_cases(
    seed: int, noises: tuple[str, ...] = USUAL_NOISES, files: tuple[str, ...] = CUBES
) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for name in files:
        yield from _with_noise(name, rng.permutation(truths(name))[:3000], rng, noises)


def line_cases(seed: int, repeats: int = 4) -> Iterator[Case]:
    """Yield Gaussian lines on a gentle continuum, in white noise of size 1."""
    rng = np.random.default_rng(seed)
    kinds = itertools.product((500, 5000), (1, 4), (2, 3, 5, 7), (40, 150, 1000, 3000))
    for n, count, width, height in kinds:
        offsets = np.arange(n) - rng.uniform(0.1, 0.9, (repeats, count, 1)) * n
        lines = height * np.exp(-4 * np.log(2) * (offsets / width) ** 2).sum(axis=1)
        truth = lines + 10 * np.sin(np.linspace(0, 3, n) + rng.uniform(0, 6, (repeats, 1)))
        name = f"{count} of width {width} in {n}"
        yield Case(name, "white", height, truth, truth + rng.normal(size=truth.shape))
