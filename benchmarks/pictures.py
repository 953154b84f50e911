"""Draw the manual's pictures of simulated spectra."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ws_gpu as ws
from ws_gpu._cli import main

MANUAL = Path(__file__).resolve().parents[1] / "docs" / "manual"
X = np.arange(1000)
BANDS = 6 * np.exp(-(((X - 620) / 70) ** 2)) + 4 * np.exp(-(((X - 830) / 35) ** 2))
NOISE = np.random.default_rng(3).normal(size=X.size)


def panels(truth: np.ndarray, smooths: dict[str, np.ndarray], name: str) -> None:
    figure = Figure((11, 2.9), 100, layout="constrained")
    row = figure.subplots(1, len(smooths), sharey=True)
    for axes, (title, smooth) in zip(row, smooths.items(), strict=True):
        axes.plot(X, truth + NOISE, "0.8", linewidth=0.6)
        axes.plot(X, smooth, "C0", linewidth=1.2)
        error = np.sqrt(np.mean((smooth - truth) ** 2))
        axes.set(xticks=[], yticks=[], title=title, xlabel=f"RMS error {error:.2f}, in noise of 1")
    figure.savefig(MANUAL / name)


if __name__ == "__main__":
    truth = BANDS + 25 * np.exp(-(((X - 200) / 3) ** 2)) + 14 * np.exp(-(((X - 330) / 4) ** 2))
    y = truth + NOISE
    smooths = {
        "one large λ flattens the peaks": ws.smooth(y, 3000).smoothed,
        "one small λ leaves the noise": ws.smooth(y, 3).smoothed,
        "ws-gpu, adaptive=True": ws.smooth(y, adaptive=True).smoothed,
    }
    panels(truth, smooths, "adaptive.png")

    chosen = ws.smooth(BANDS + NOISE).lam
    lams = {"too small": chosen / 3000, "chosen": chosen, "too large": chosen * 300}
    smooths = {
        f"{k}: λ = {float(f'{lam:.1g}'):,.0f}": ws.smooth(BANDS + NOISE, lam).smoothed
        for k, lam in lams.items()
    }
    panels(BANDS, smooths, "choosing.png")
    main(["demo", "--plot", str(MANUAL / "demo.png"), "--overwrite"])
