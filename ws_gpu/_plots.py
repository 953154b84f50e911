"""Pictures of a result. They redo the few series that they show, so any size of cube will do."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from . import _operations
from ._arrays import Array, Floats, to_host
from ._job import Job
from ._optional import require
from ._results import Status
from .io import Spectra
from .selectors import SELECTORS
from .selectors.base import candidates

_figures = require("matplotlib.figure", "plot")
_PIXELS = 1000  # of the λ map, along each side
_DATA, _SMOOTH, _MARK = "0.7", "C0", "C3"


def check_format(path: Path) -> None:
    known = _figures.Figure().canvas.get_supported_filetypes()
    if path.suffix.lower()[1:] not in known:
        raise ValueError(f"cannot draw {path.name}; end the picture's name in .png, .pdf or .svg")


def draw(
    job: Job, lam: Array, status: Array, about: Spectra, new_figure: Any = _figures.Figure
) -> Any:
    """Return a figure. `about` gives x and the labels."""
    figure = new_figure(figsize=(11, 6.5), dpi=110, layout="constrained")
    if lam.size == 1:
        _draw_series(figure, job, float(lam.flat[0]), about)
    else:
        _draw_cube(figure, job, lam, status, about)
    return figure


def _one(job: Job, index: tuple[Any, ...]) -> Job:
    """Return the job of one series, on the host."""
    position = np.array([[*index[: job.axis], 0, *index[job.axis :]]], np.intp)
    y, weights = _operations.rows_at(job, position)
    return Job(
        y, 1, None if job.weights is None else weights, None, job.recipe, None, 1, None, False
    )


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # a label from a file is not mathematics


def _draw_fit(axes: Any, one: Job, lam: float, about: Spectra) -> tuple[Array, Floats]:
    """Draw the data and the smooth; return x and the residual."""
    x = np.arange(one.length) if about.x is None else about.x
    order = np.argsort(x, kind="stable")
    y = one.y[0] if one.weights is None else np.where(one.weights[0] > 0, one.y[0], np.nan)
    z = _operations.smooth(replace(one, lam=np.full((1, 1), lam)), False)[0][0]
    axes.plot(x[order], y[order], color=_DATA, linewidth=0.7, label="data")
    axes.plot(x[order], z[order], color=_SMOOTH, linewidth=1.2, label="smooth")
    return x[order], (y - z)[order]


def _x_label(about: Spectra) -> str:
    return "channel" if about.x is None else _plain(about.x_label or "x")


def _draw_series(figure: Any, job: Job, lam: float, about: Spectra) -> None:
    one = _one(job, (0,) * (job.y.ndim - 1))
    axes = figure.subplot_mosaic(
        [["fit", "score"], ["residual", "entropy"]], width_ratios=[2, 1], height_ratios=[2, 1]
    )
    x, residual = _draw_fit(axes["fit"], one, lam, about)
    axes["fit"].set_title(f"λ = {lam:.3g}, order {job.recipe.abscissa.penalty.order}")
    axes["fit"].set_ylabel(_plain(about.y_label or "y"))
    axes["fit"].legend()
    axes["residual"].sharex(axes["fit"])
    axes["residual"].plot(x, residual, color="0.4", linewidth=0.6)
    axes["residual"].set(xlabel=_x_label(about), ylabel="residual")

    score, of_residual, of_roughness, *_, unit = (
        values[0] for values in _operations.sweep(one, False)
    )
    grid, method = job.recipe.grid * (unit if job.recipe.lams is None else 1), job.recipe.method
    axes["score"].plot(candidates(SELECTORS[method], grid), score, ".-", color=_SMOOTH)
    axes["score"].set(title=method.replace("scurve", "S-curve"), ylabel="score")
    axes["entropy"].sharex(axes["score"])
    axes["entropy"].plot(grid, of_residual, label="residual")
    axes["entropy"].plot(grid, of_roughness, label="roughness")
    axes["entropy"].set(xlabel="λ", ylabel="spectral entropy", xscale="log")
    axes["entropy"].legend(fontsize="small")
    for name in ("score", "entropy"):
        axes[name].axvline(lam, color=_MARK, linestyle="--")


def _draw_cube(figure: Any, job: Job, lam: Array, status: Array, about: Spectra) -> None:
    strides = [size // (_PIXELS if lam.ndim > 1 else _PIXELS**2) + 1 for size in lam.shape]
    thinned = tuple(slice(None, None, stride) for stride in strides)
    lam, status = np.array(lam[thinned]), np.array(status[thinned])
    live = np.isfinite(lam) & (status != Status.NOTHING_TO_CHOOSE)
    live = live if live.any() else np.isfinite(lam)
    exponent = np.log10(np.where(live & (lam > 0), lam, np.nan))
    left, right = figure.subfigures(1, 2, width_ratios=[2, 3])
    overview, histogram = left.subplots(2, height_ratios=[2, 1])
    if lam.ndim == 1:
        overview.plot(np.arange(lam.size) * strides[0], exponent, ".", color=_SMOOTH)
        overview.set(xlabel="series", ylabel="log₁₀ λ")
    else:
        image = exponent.reshape(-1, lam.shape[-1])
        extent = (-0.5, image.shape[1] * strides[-1] - 0.5, image.shape[0] * strides[0] - 0.5, -0.5)
        aspect = "equal" if max(image.shape) < 4 * min(image.shape) else "auto"
        left.colorbar(
            overview.imshow(image, extent=extent, aspect=aspect, interpolation="nearest"),
            label="log₁₀ λ",
        )
    overview.set_title("λ of each series")
    shown = exponent[np.isfinite(exponent)]
    if shown.size:
        width = 0.1 * job.recipe.abscissa.penalty.order  # of the default grid
        edges = np.arange(shown.min() - width / 2, shown.max() + width, width)
        histogram.hist(shown, edges, color=_SMOOTH)
    histogram.set(xlabel="log₁₀ λ", ylabel="series")

    ranked = np.flatnonzero(live)[np.argsort(lam[live], kind="stable")]
    panels = right.subplots(3, sharex=True)
    picks = {"smallest λ": 0, "median λ": ranked.size // 2, "largest λ": -1} if ranked.size else {}
    for axes, (title, rank) in zip(panels, picks.items(), strict=False):
        place = np.unravel_index(ranked[rank], lam.shape)
        index = tuple(int(k) * stride for k, stride in zip(place, strides, strict=True))
        _draw_fit(axes, _one(job, index), float(lam[place]), about)
        axes.set_title(f"{title}: {lam[place]:.3g}, at {list(index)}", fontsize="medium")
    right.supylabel(_plain(about.y_label or "y"), fontsize="medium")
    panels[-1].set_xlabel(_x_label(about))


def draw_sweep(job: Job, lam: Any, status: Any) -> Any:
    """Draw through pyplot, so that notebooks and `pyplot.show` see the figure."""
    about = Spectra(job.y, None if job.x is None else to_host(job.x), None, job.axis)
    lam, status = (to_host(values).squeeze(job.axis) for values in (lam, status))
    return draw(job, lam, status, about, require("matplotlib.pyplot", "plot").figure)
