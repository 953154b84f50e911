"""Repeat the experiments of the S-curve's paper. Figures go to benchmarks/output."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ws_gpu as ws
from simulated import DATA, SIGNALS, error, summary
from timing import table

OUTPUT = Path(__file__).with_name("output")
RULES = {
    "CV": {"method": "cv"},
    "V-curve, as published": {"method": "vcurve", "guard": False},
    "S-curve, as published": {"guard": False},
    "S-curve, guarded": {},
}
LEVELS = np.geomspace(0.01, 0.5, 9)
REAL = {
    "NMR": "eilers/nmr.dat",
    "SDSS": "sdss/spec-0266-51602-0013.fits",
    "EUR/USD": "series/eurusd_ecb_daily.csv",
}


def simulations() -> Iterator[list[object]]:
    rng, figure = np.random.default_rng(101), Figure((13, 7), layout="constrained")
    axes = figure.subplots(2, 3)
    noise = LEVELS[:, None, None] * rng.normal(size=(LEVELS.size, 50, 1000))
    axes[0, 0].semilogx(
        LEVELS, ws.spectral_entropy(SIGNALS["tones"](1000, rng) + noise).mean(axis=1), "o-"
    )
    axes[0, 0].set(xlabel="noise σ", ylabel="spectral entropy", title="four tones")
    raman = SIGNALS["raman"](1000, rng) + noise[2, 0]
    for name in list(RULES)[2:]:
        found = ws.sweep(raman, **RULES[name])
        colour = f"C{list(RULES).index(name)}"
        axes[1, 0].semilogx(found.candidates, found.score / found.score.max(), color=colour)
        axes[1, 0].axvline(found.lam, color=colour, linestyle="--")
    axes[1, 0].set(xlabel="λ", ylabel="score, and the choice", title="a Raman spectrum")
    for (of_lam, of_error), signal in zip(axes[:, 1:], ("sine", "beat"), strict=True):
        truth = SIGNALS[signal](1000, rng)
        y, grid = truth + noise, ws.sweep(truth).lams
        errors = np.array([error(ws.smooth(y, lam).smoothed, truth) for lam in grid])
        best, least = grid[errors.argmin(axis=0)], errors.min(axis=0)
        for name, options in RULES.items():
            fit = ws.smooth(y, **options)
            regret = error(fit.smoothed, truth) / least
            of_lam.loglog(np.median(best, axis=1), np.median(fit.lam, axis=1), "o-")
            of_error.loglog(LEVELS, np.median(regret * least, axis=1), "o-", label=name)
            yield [signal, name, float(np.median(fit.lam / best)), summary(regret.ravel())]
        of_lam.loglog(*[np.median(best, axis=1)] * 2, "k:")
        of_error.loglog(LEVELS, np.median(least, axis=1), "k:", label="best")
        of_lam.set(xlabel="best λ", ylabel="chosen λ", title=signal)
        of_lam.minorticks_off()
        of_error.set(xlabel="noise σ", ylabel="mean squared error", title=signal)
    axes[0, 2].legend()
    figure.savefig(OUTPUT / "simulated.png", dpi=80)


def real_data() -> Iterator[list[object]]:
    figure = Figure((15, 9), layout="constrained")
    for row, (name, file) in zip(figure.subplots(3, 3), REAL.items(), strict=True):
        y = ws.read(DATA / file).y
        for order, axes in enumerate(row, 1):
            fits = [ws.smooth(y, order=order, **options) for options in RULES.values()]
            axes.plot(y, color="0.8", linewidth=0.5)
            for rule, fit in zip(RULES, fits, strict=True):
                axes.plot(fit.smoothed, linewidth=0.8, label=rule)
            axes.set_title(f"{name}, order {order}")
            yield [name, order, *(f"{np.log10(fit.lam):.1f}" for fit in fits)]
    figure.axes[0].legend()
    figure.savefig(OUTPUT / "real.png")


if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    table(["Function", "Rule", "Chosen over best λ, median", "Regret"], simulations())
    if DATA.exists():
        table(["log₁₀ λ on", "Order", *RULES], real_data())
