"""How well λ is chosen for baselines. The rule's constants were tuned on seeds 1 and 2."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import ws_gpu as ws
from simulated import Case, Floats, Random, error, summary
from timing import table

SEED = 101
BASELINES = {
    "straight": lambda t, u: u * t,
    "bowed": lambda t, u: (t - u) ** 2,
    "decaying": lambda t, u: 2 * np.exp(-t / (0.1 + 0.2 * u)),
    "hump": lambda t, u: 2 * np.exp(-(((t - 0.3 - 0.4 * u) / 0.25) ** 2)),
    "wavy": lambda t, u: 0.5 * np.sin(10 * t + 6 * u),
    "strongly curved": lambda t, u: 0.5 * np.sin(25 * t + 6 * u) + t,
    "behind a filter": lambda t, u: (1 - 0.7 * t) / (1 + np.exp((0.03 + 0.03 * u - t) / 0.015)),
}
PEAKS = {"few": (4, 0.01), "many": (20, 0.01), "broad and crowded": (25, 0.02)}  # and the widest


LEVELS, PLAIN = (0.002, 0.015, 0.05), "plain"
Pair = tuple[Floats, Floats]  # a baseline, and the spectrum on it


def _peaks(t: Floats, count: int, widest: float, rng: Random, narrowest: float = 0.002) -> Floats:
    offsets = (t - rng.uniform(0.03, 0.97, (count, 1))) / rng.uniform(narrowest, widest, (count, 1))
    shapes = 1 / (1 + offsets**2) if rng.random() < 0.5 else np.exp(-(offsets**2) / 2)
    return rng.uniform(0.1, 1, count) @ shapes


def _plain(t: Floats, rng: Random, name: str = "", kind: str = "") -> tuple[Floats, Floats]:
    """Return a baseline and its peaks. What is not named is drawn."""
    name, kind = name or rng.choice(list(BASELINES)), kind or rng.choice(list(PEAKS))
    return BASELINES[name](t, rng.random()), _peaks(t, *PEAKS[kind], rng)


def _tall_peak(t: Floats, level: float, rng: Random) -> Pair:
    truth, peaks = _plain(t, rng)
    tall = np.exp(-(((t - rng.uniform(0.05, 0.95)) / rng.uniform(0.002, 0.008)) ** 2) / 2)
    return truth, truth + peaks + 10 ** rng.uniform(1.5, 4) * tall + rng.normal(0, level, t.size)


def _saturated(t: Floats, level: float, rng: Random) -> Pair:
    truth, peaks = _plain(t, rng)
    peaks[rng.integers(3, t.size - 3)] = 10 ** rng.uniform(2, 6)
    return truth, truth + peaks + rng.normal(0, level, t.size)


def _steep_start(t: Floats, level: float, rng: Random) -> Pair:
    """Counts, as from a MALDI matrix or from air in a powder pattern."""
    fall = rng.uniform(8, 30)
    shape = np.exp(-fall * t) if rng.random() < 0.5 else (1 + fall * t) ** -2.0
    truth, peaks = 0.2 + rng.uniform(5, 30) * shape, _peaks(t, rng.integers(4, 20), 0.006, rng)
    return truth, rng.poisson((truth + peaks) / level**2) * level**2


def _clouds(t: Floats, level: float, rng: Random) -> Pair:
    """NDVI every 5 to 16 days, turned over so that the clouds point up."""
    day = (rng.choice([5, 8, 10, 16]) * np.arange(t.size) + rng.uniform(0, 365)) % 365
    rise, fall = (1 / (1 + np.exp((when - day) / rng.uniform(8, 20))) for when in (130, 280))
    truth, is_cloudy = 0.2 + 0.6 * (rise - fall), rng.random(t.size) < rng.uniform(0.1, 0.4)
    dimming = np.where(is_cloudy, rng.uniform(0.1, 0.8, t.size), 1.0)
    return -truth, rng.normal(0, 0.01 + level / 2, t.size) - truth * dimming


def _padded(t: Floats, level: float, rng: Random) -> Pair:
    truth, peaks = _plain(t, rng)
    y, count = 2 + truth + peaks + rng.normal(0, level, t.size), rng.integers(2, t.size // 20)
    y[-count:], truth[-count:] = 0.0, np.nan
    return 2 + truth, y


def _denoised(t: Floats, level: float, rng: Random) -> Pair:
    """Nothing is left of the noise, or only its slow part."""
    truth, peaks = _plain(t, rng)
    slow = gaussian_filter1d(rng.normal(0, level, t.size), t.size / 300)
    return truth, truth + peaks + slow * rng.integers(2)


def _correlated(t: Floats, level: float, rng: Random) -> Pair:
    truth, peaks = _plain(t, rng)
    return truth, truth + peaks + lfilter([0.7], [1, -0.7], rng.normal(0, level, t.size))


def _many_periods(t: Floats, level: float, rng: Random) -> Pair:
    """Four short spectra in a row, every second one reversed so that their baselines join."""
    part = np.linspace(0, 1, -(-t.size // 4))
    truth = _plain(part, rng)[0]
    truth = np.concatenate([truth, truth[::-1]] * 2)[: t.size]
    peaks = _peaks(t, rng.integers(16, 60), 0.003, rng, narrowest=0.0005)
    return truth, truth + peaks + rng.normal(0, level, t.size)


def _tissue(t: Floats, level: float, rng: Random) -> Pair:
    """Narrow lines among broad bands, with or without the noise."""
    truth = 2 * _plain(t, rng, rng.choice(["straight", "bowed", "decaying", "hump"]))[0]
    peaks = _peaks(t, 8, 0.025, rng, narrowest=0.008) + _peaks(t, 15, 0.004, rng, 0.001) / 3
    return truth, truth + peaks + rng.normal(0, level / rng.choice([1, 100]), t.size)


HARDER = {
    "a tall peak": _tall_peak,
    "a saturated pixel": _saturated,
    "a steep start": _steep_start,
    "NDVI under clouds": _clouds,
    "zeros at an end": _padded,
    "denoised": _denoised,
    "correlated noise": _correlated,
    "many periods": _many_periods,
    "lines among bands": _tissue,
}


def cases(seed: int, n: int, repeats: int = 6) -> Iterator[Case]:
    """Yield spectra whose truth is their baseline. It is NaN where they are padded."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, n)
    for name, kind, level in itertools.product(BASELINES, PEAKS, LEVELS):
        truth, peaks = np.swapaxes([_plain(t, rng, name, kind) for _ in range(repeats)], 0, 1)
        yield Case(name, PLAIN, level, truth, truth + peaks + rng.normal(0, level, truth.shape))
    for (kind, make), level, _ in itertools.product(HARDER.items(), LEVELS, range(3)):
        truth, y = np.swapaxes([make(t, level, rng) for _ in range(repeats)], 0, 1)
        yield Case("", kind, level, truth, y)


def scores(method: str, n: int, seed: int = SEED) -> tuple[list[Case], Floats, Floats]:
    """Return the cases, and their series' errors: with λ chosen, and with each λ of a wide grid."""
    found = list(cases(seed, n))
    y, truth = (np.concatenate([getattr(case, name) for case in found]) for name in ("y", "truth"))
    chosen, *fixed = (
        error(ws.baseline(y, lam, method=method).baseline, truth)
        for lam in (None, *np.logspace(0, 13, 27))
    )
    return found, chosen, np.array(fixed)


def rows(seed: int = SEED) -> Iterator[list[object]]:
    for method, n in itertools.product(("arpls", "asls", "airpls"), (300, 1000, 2500)):
        _, chosen, fixed = scores(method, n, seed)
        regret, regrets = chosen / fixed.min(axis=0), fixed / fixed.min(axis=0)
        single = regrets[np.log(regrets).mean(axis=1).argmin()]
        ratios = np.exp(np.log(regret / single).mean()), chosen.mean() / fixed.mean(axis=1).min()
        yield [method, n, summary(regret), summary(single), *(f"{ratio:.2f}" for ratio in ratios)]


def worst() -> Iterator[list[object]]:
    found, chosen, fixed = scores("arpls", 1000)
    regrets = (chosen / fixed.min(axis=0)).reshape(len(found), -1)
    for k in np.argsort(-regrets.max(axis=1))[:5]:
        case = found[k]
        yield [case.signal, case.noise, case.level, np.median(regrets[k]), regrets[k].max()]


if __name__ == "__main__":
    ratios = ["Chosen over single, geometric mean", "The same, of the mean errors"]
    table(["Method", "n", "Regret, λ chosen", "Regret, the best single λ", *ratios], rows())
    table(["The worst cases", "Peaks", "Noise", "Median regret", "Largest"], worst())
