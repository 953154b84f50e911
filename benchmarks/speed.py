"""Time whole calls against the peers, after checking that the results agree."""

from timing import best_times, figure, machine, one_thread, table

one_thread()

import importlib.util
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

import contenders
import shapes
import ws_gpu as ws
from contenders import LAM, ours
from simulated import DATA, Floats, mixtures

_RUN = 2e5  # µs


def agrees(peer: Floats, own: Floats) -> bool:
    """Allow one series in ten its own λ: the peers' Cholesky loses digits at large λ."""
    return np.mean(np.abs(peer - own).max(axis=1) < 1e-6 * np.abs(own).max()) >= 0.9


def in_batches(smoother: contenders.Smoother, y: Floats, _: None) -> Floats:
    return np.concatenate([smoother(y[top : top + 48], None) for top in range(0, len(y), 48)])


def race(
    job: str, peers: dict[str, Any], y: Floats, weights: Floats | None
) -> Iterator[list[object]]:
    def on(smoother: contenders.Smoother, count: int) -> tuple[Any, int]:
        return partial(smoother, y[:count], None if weights is None else weights[:count]), len(
            y[:count]
        )

    def sized(smoother: contenders.Smoother, trial: int) -> tuple[Any, int]:
        """Give everyone runs of the same length: a short one finds a quiet moment more easily."""
        cost = best_times({"": on(smoother, trial)}, 2)[""]
        return on(smoother, max(1, int(_RUN / cost)))

    automatic = peers is contenders.AUTOMATIC
    calls = {"own": sized(ours() if automatic else ours(lam=LAM), 1000)}
    for name, (smoother, options) in peers.items():
        try:
            result = on(smoother, 20 if options is not None else 1)[0]()
        except ImportError:
            continue
        if options is not None:
            grid = {"lams": ws.sweep(y[0]).lams} if "vam" in name and automatic else {}
            assert agrees(result, on(ours(**options, **grid), 20)[0]()), f"{name} disagrees"
        calls[name] = sized(smoother, len(result))
        if "SciPy" in name and weights is None:  # a batch that fits the cache may be quicker
            calls[f"{name} "] = sized(partial(in_batches, smoother), 48)
    times = best_times(calls, 9)
    for name in filter(times.__contains__, peers):
        peer = min(times[name], times.get(f"{name} ", np.inf))
        yield [job, name, peer, times["own"], f"{figure(peer / times['own'])}×"]


def against_peers() -> Iterator[list[object]]:
    y = mixtures(20_000, 1000)
    weights = np.random.default_rng(0).uniform(0.5, 2, y.shape)
    for kind, peers in {"automatic λ": contenders.AUTOMATIC, "fixed λ": contenders.FIXED}.items():
        yield from race(kind, peers, y, None)
        yield from race(f"{kind}, weights per series", peers, y, weights)


def inputs() -> Iterator[tuple[str, Floats, int]]:
    for n in (200, 1000, 1009, 4000):
        yield f"n = {n:,}", mixtures(10**7 // n, n), -1
    yield "n = 1,000, float32", mixtures(10_000, 1000).astype(np.float32), -1
    yield "n = 1,000, spectral axis first", mixtures(10_000, 1000).T.copy(), 0
    yield "n = 1,000, one series", mixtures(1, 1000), -1
    yield "n = 1,000, 100,000 series", mixtures(100_000, 1000), -1
    for path in sorted(DATA.glob("cubes/*")):
        if path.suffix in (".npz", ".npy", ".fits", ".hdr"):
            spectra = ws.read(path)
            yield path.name, np.array(spectra.y), spectra.axis


def across_inputs() -> Iterator[list[object]]:
    for name, y, axis in inputs():
        count, smooth = y.size // y.shape[axis], partial(ws.smooth, y, axis=axis, workers=1)
        rows = np.nan_to_num(np.moveaxis(y, axis, -1).reshape(count, -1)[:48].astype(float))
        calls = {
            "automatic": (smooth, count),
            "SciPy": (partial(contenders.scipy_scurve, rows, None), len(rows)),
            "fixed": (partial(smooth, LAM), count),
            "SciPy, fixed": (partial(contenders.scipy_fixed, rows, None), len(rows)),
            "copy": (partial(y.copy, "K"), count),
            "rfft": (partial(scipy.fft.rfft, y, axis=axis), count),
        }
        yield [name, *best_times(calls, 30 if count == 1 else 2 if count > 50_000 else 3).values()]


def looped() -> float:
    """Return our time over SciPy's for one series after another, at a fixed λ."""
    y = mixtures(200, 1000)[:, None]
    calls = {
        "own": partial(ws.smooth, lam=LAM),
        "peer": partial(contenders.scipy_fixed, weights=None),
    }
    times = best_times(
        {k: (lambda f=f: [f(row) for row in y], len(y)) for k, f in calls.items()}, 15
    )
    return times["own"] / times["peer"]


def smooth_map(y: Floats) -> Floats:
    """Sorted rows make a picture that is worth filtering."""
    return y[np.argsort(y.sum(axis=1))].reshape(100, -1, y.shape[1])


def over_plain() -> Iterator[list[object]]:
    y, rng = mixtures(10_000, 1000), np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, y.shape)
    torch = importlib.import_module("torch") if importlib.util.find_spec("torch") else None

    def hits(count: int) -> Any:
        return rng.permuted(np.broadcast_to(np.arange(1000) < count, y.shape), axis=1)

    calls = {
        "plain": partial(ws.smooth, y),
        "`robust=True`": partial(ws.smooth, y, robust=True),
        "the same, with a spike in each series": partial(ws.smooth, y + 5 * hits(1), robust=True),
        "three missing points in each series": partial(ws.smooth, np.where(hits(3), np.nan, y)),
        "twenty bad bands, the same in all": partial(ws.smooth, y, weights=~hits(20)[0]),
        "20% gaps": partial(ws.smooth, np.where(hits(200), np.nan, y)),
        "a band of 100 points missing": partial(ws.smooth, y, weights=np.arange(1000) // 100 != 4),
        "weights per series, from 0.5 to 2": partial(ws.smooth, y, weights=weights),
        "the same, log-normal": partial(ws.smooth, y, weights=rng.lognormal(size=y.shape)),
        'the same, `solver="banded"`': partial(ws.smooth, y, weights=weights, solver="banded"),
        "x whose steps drift by 30%": partial(ws.smooth, y, x=np.linspace(1, 1.3, 1000).cumsum()),
        "x whose steps double": partial(ws.smooth, y, x=np.linspace(1, 2, 1000) ** 2),
        '`"risk"`': partial(ws.smooth, y, method="risk"),
        "n = 100,000, for each 1,000 points": partial(ws.smooth, mixtures(100, 100_000)),
        **({"a PyTorch tensor": partial(ws.smooth, torch.from_numpy(y))} if torch else {}),
        "`adaptive=True`": partial(ws.smooth, y, adaptive=True),
        "the same at order 4": partial(ws.smooth, y, adaptive=True, order=4),
        "`denoise`": partial(ws.denoise, y),
        "the same on a map": partial(ws.denoise, smooth_map(y)),
        "`derivative=1` at order 3": partial(ws.smooth, y, derivative=1, order=3),
        "`baseline`, λ given": partial(ws.baseline, y, 1e5),
    }
    timed = {name: (partial(call, workers=1), len(y)) for name, call in calls.items()}
    timed["`baseline`, λ chosen"] = partial(ws.baseline, y[:500], workers=1), 500
    many = np.tile(y, (3, 1))
    collaborative = partial(ws.baseline, many, method="collaborative", workers=1)
    timed["`baseline`, collaborative, on 30,000"] = collaborative, len(many)
    times = best_times(timed)
    return ([name, time, time / times["plain"]] for name, time in times.items())


def baselines() -> Iterator[list[object]]:
    import pybaselines

    sets = {"simulated, n = 1,000": mixtures(2000, 1000)}
    if DATA.exists():
        sets["the cartilage map, n = 1,272"] = shapes.truths("cubes/chondro_raman.npz")
    methods = {"arpls": 1e5, "asls": 1e6, "airpls": 1e6}  # with pybaselines' own defaults
    for (title, y), (method, lam) in itertools.product(sets.items(), methods.items()):
        fit, some = getattr(pybaselines.Baseline(), method), y[:: len(y) // 80]
        own = partial(ws.baseline, y, lam, method=method, workers=1)

        def peer(fit: Any = fit, some: Floats = some) -> Floats:
            return np.array([fit(row)[0] for row in some])

        assert agrees(peer(), own().baseline[:: len(y) // 80]), f"{method} disagrees"
        times = best_times({"peer": (peer, len(some)), "own": (own, len(y))})
        yield [title, method, *times.values(), f"{figure(times['peer'] / times['own'])}×"]


def main() -> None:
    print(f"{machine()}. Times are µs per series, on one thread, at order 2.")
    table(["Call, 10,000 × 1,000", "Time", "Over the plain call"], over_plain())
    table(["Baselines", "Method", "pybaselines", "ws-gpu", "Ratio"], baselines())
    table(["Job, n = 1,000, float64", "Peer", "Peer's time", "ws-gpu", "Ratio"], against_peers())
    table(["Input", "Automatic λ", "SciPy", "Fixed λ", "SciPy", "Copy", "`rfft`"], across_inputs())
    print(f"\nA loop over single series at a fixed λ takes {looped():.2f} times SciPy's time.")
    y = mixtures(40_000, 1000)
    times = best_times({str(k): (partial(ws.smooth, y, workers=k), len(y)) for k in (1, 2)}, 15)
    print(f"\nTwo threads are {times['1'] / times['2']:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
