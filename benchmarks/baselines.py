"""How good baselines are, of spectra and of maps. The constants were tuned on seeds 0 to 4."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import ws_gpu as ws
from simulated import DATA, Case, Floats, Random, summary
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
RUNS = (("arpls", 1000), ("arpls", 300), ("arpls", 2500), ("asls", 1000), ("airpls", 1000))
# With no noise the best λ may leave no error at all. There, one of this size is added to both.
_NOISELESS, _INVISIBLE = ("denoised", "lines among bands"), 0.002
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


def _error(z: Floats, truth: Floats) -> Floats:
    return np.nanmean((z - truth) ** 2, axis=-1)


def scores(method: str, n: int, seed: int = SEED) -> tuple[Floats, Floats, Floats]:
    """Return each series' kind, regret and status. The best λ is told where the padding is."""
    found = list(cases(seed, n))
    y, truth = (np.concatenate([getattr(case, name) for case in found]) for name in ("y", "truth"))
    kinds = np.concatenate([[case.noise] * len(case.y) for case in found])
    fit, known = ws.baseline(y, method=method), y + 0 * truth
    is_ndvi = kinds == "NDVI under clouds"  # which a user would fit from above
    upper = ws.baseline(-y[is_ndvi], method=method, side="upper")
    fit.baseline[is_ndvi], fit.status[is_ndvi] = -upper.baseline, upper.status
    fixed = (ws.baseline(known, lam, method=method).baseline for lam in np.logspace(-1, 13, 29))
    least = np.min([_error(z, truth) for z in fixed], axis=0)
    floor = np.isin(kinds, _NOISELESS) * _INVISIBLE**2
    return kinds, (_error(fit.baseline, truth) + floor) / (least + floor), fit.status


def by_kind() -> Iterator[list[object]]:
    runs = [scores(method, n) for method, n in RUNS]
    names = [PLAIN, *HARDER]
    groups = {name: [name] for name in names} | {"the first six": names[:6], "all": names}
    for name, group in groups.items():
        regrets = [summary(regret[np.isin(kinds, group)]) for kinds, regret, _ in runs]
        own = runs[0][2][np.isin(runs[0][0], group)]
        yield [name, *regrets, *(f"{np.mean(own == code):.1%}" for code in (4, 5))]


def _glows(t: Floats, rng: Random, count: int) -> Iterator[tuple[str, Floats]]:
    def drawn(low: float, high: float) -> Floats:
        return rng.uniform(low, high, (count, 1))

    def hump(centre: Floats | float, width: Floats | float) -> Floats:
        return np.exp(-(((t - centre) / width) ** 2))

    yield "one shape", drawn(0, 20) * hump(0.4, 0.35)
    yield "two shapes", drawn(0, 10) * hump(0.3, 0.2) + drawn(0, 10) * np.exp(-3 * t)
    yield "a hump that moves", drawn(2, 20) * hump(drawn(0.2, 0.8), drawn(0.25, 0.5))
    yield "only an offset", drawn(0, 1) + 5 * hump(0.5, 0.3)


def uniform_maps() -> Iterator[list[object]]:
    """Yield the spread of the strongest band's area, over that area, and the baseline's error."""
    rng, t = np.random.default_rng(SEED), np.linspace(0, 1, 1000)
    for name, truth in _glows(t, rng, 900):
        for kind in ("few", "broad and crowded"):
            peaks = _peaks(t, *PEAKS[kind], rng, narrowest=0.004)
            y = truth + peaks + rng.normal(0, 0.02, truth.shape)
            band = np.abs(t - t[peaks.argmax()]) < 0.02
            row: list[object] = [name, kind]
            for options in ({"shared": True}, {"method": "collaborative"}):
                miss = ws.baseline(y, **options).baseline - truth
                spread = miss[:, band].sum(axis=1).std() / peaks[band].sum()
                row += [f"{spread:.2%}", np.sqrt(np.mean(miss**2))]
            yield row


def cartilage() -> Iterator[list[object]]:
    raman = ws.read(DATA / "cubes" / "chondro_raman.npz")
    maps = {"raw": raman.y, "denoised": ws.denoise(raman.y, robust=True).smoothed}
    calls = {"each by itself": {}, "shared": {"shared": True}}
    calls["collaborative"] = {"method": "collaborative"}
    for (name, y), (call, options) in itertools.product(maps.items(), calls.items()):
        fit = ws.baseline(y, **options)
        first, second = (
            (y - fit.baseline)[..., (raman.x > low) & (raman.x < high)].sum(axis=-1)
            for low, high in ((1220, 1350), (1420, 1480))
        )
        jump = np.sqrt(np.nanmean(np.diff(first / second, axis=1) ** 2)) / np.nanmean(
            first / second
        )
        shares = (jump, np.mean(fit.status == 4), np.mean(fit.status == 5))
        yield [name, call, f"{np.median(fit.lam):.0e}", *(f"{share:.1%}" for share in shares)]


if __name__ == "__main__":
    statuses = ["Not converged", "Doubtful"]
    table(["", *(f"{method}, n = {n:,}" for method, n in RUNS), *statuses], by_kind())
    columns = ["`shared`: spread", "error", "collaborative: spread", "error"]
    table(["Fluorescence", "Bands", *columns], uniform_maps())
    if DATA.exists():
        table(["The map", "Baselines", "λ", "Jump", *statuses], cartilage())
