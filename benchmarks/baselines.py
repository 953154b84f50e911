"""How well λ is chosen for baselines. The rule's constants were tuned on seeds 1 and 2."""

import itertools
from collections.abc import Iterator

import numpy as np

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


def _peaks(t: Floats, count: int, widest: float, rng: Random) -> Floats:
    offsets = (t - rng.uniform(0.03, 0.97, (count, 1))) / rng.uniform(0.002, widest, (count, 1))
    shapes = 1 / (1 + offsets**2) if rng.random() < 0.5 else np.exp(-(offsets**2) / 2)
    return rng.uniform(0.1, 1, count) @ shapes


def cases(seed: int, n: int, repeats: int = 6) -> Iterator[Case]:
    """Yield spectra whose truth is their baseline."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, n)
    for name, kind, level in itertools.product(BASELINES, PEAKS, (0.002, 0.015, 0.05)):
        truth = np.array([BASELINES[name](t, rng.random()) for _ in range(repeats)])
        y = (
            truth
            + [_peaks(t, *PEAKS[kind], rng) for _ in truth]
            + rng.normal(0, level, truth.shape)
        )
        yield Case(name, kind, level, truth, y)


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
