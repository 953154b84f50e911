"""Pictures of a result: one series with its curves, or a cube's λ map with three of its series."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats, Indices
from ..base.optional import require
from ..base.status import Status
from .subject import Labels, Series, Subject

_PIXELS = 1000  # of the λ map, along each side
_DATA, _SMOOTH, _MARK, _PROFILE = "0.7", "C0", "C3", "C1"


def check_format(path: Path) -> None:
    known = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if path.suffix.lower()[1:] not in known:
        raise ValueError(f"cannot draw {path.name}; end the picture's name in .png, .pdf or .svg")


def draw(
    subject: Subject,
    lam: Floats,
    status: NDArray[Any],
    about: Labels,
    in_pyplot: bool = False,
    part: Any = None,
) -> Any:
    """Return a figure. Notebooks and `pyplot.show` see it only if it is `in_pyplot`.

    It is a new one, unless a `part` of one is given to draw in.
    """
    figure = part or new_figure(in_pyplot)
    if lam.size == 1:
        _draw_series(figure, subject, (0,) * lam.ndim, float(lam.flat[0]), about)
    else:
        right, picks = _draw_map(figure, subject, lam, status, always=in_pyplot)
        columns = 1 + any(series.derivative for series in picks.values())
        panels = right.subplots(len(picks) or 1, columns, sharex=_share_x(about), squeeze=False)
        for row, (title, series) in zip(panels, picks.items(), strict=False):
            draw_fit(row[0], series, about)
            row[0].set_title(title, fontsize="medium")
            if series.derivative:
                row[1].set_title(_draw_derivative(row[1], series, about), fontsize="medium")
        right.supylabel(plain(about.y_label or "y"), fontsize="medium")
        for axes in panels[-1]:
            axes.set_xlabel(x_title(about))
    return figure.figure


def draw_baselines(
    subject: Subject, lam: Floats, status: NDArray[Any], about: Labels, part: Any = None
) -> Any:
    """Return a figure of series with their baselines, and of the same series corrected."""
    right = figure = part or new_figure()
    if lam.size == 1:
        picks = {f"λ = {lam.flat[0]:.3g}": subject.series((0,) * lam.ndim, float(lam.flat[0]))}
        pairs = figure.subplots(2, sharex=True)[None, :]
    else:
        figure.figure.set_figwidth(15)
        right, picks = _draw_map(figure, subject, lam, status, wider=2)
        pairs = right.subplots(len(picks) or 1, 2, sharex=_share_x(about), squeeze=False)
    for (fit, corrected), (title, series) in zip(pairs, picks.items(), strict=False):
        corrected.plot(*draw_fit(fit, series, about), color="0.3", linewidth=0.7)
        corrected.axhline(0, color=_SMOOTH, linewidth=1)
        fit.set_title(title, fontsize="medium")
        corrected.set_title("corrected", fontsize="medium")
    right.supxlabel(x_title(about), fontsize="medium")
    right.supylabel(plain(about.y_label or "y"), fontsize="medium")
    return figure.figure


def _share_x(about: Labels) -> bool:
    return about.x is not None or not about.x_label  # or each series has its own


def new_figure(in_pyplot: bool = False) -> Any:
    if in_pyplot:
        make = require("matplotlib.pyplot", "plot").figure
    else:
        make = require("matplotlib.figure", "plot").Figure
    return make(figsize=(11, 6.5), dpi=110, layout="constrained")


def plain(text: str) -> str:
    return text.replace("$", r"\$")  # a label from a file is not mathematics


def draw_fit(axes: Any, series: Series, about: Labels) -> tuple[NDArray[Any], Floats]:
    """Draw the data and the smooth; return x and the residual."""
    y, z = series.y, series.smoothed
    x, order = _placed(series, about)
    axes.plot(x[order], y[order], color=_DATA, linewidth=0.7, label="data")
    axes.plot(x[order], z[order], color=_SMOOTH, linewidth=1.2, label="smooth")
    if series.profile is not None:
        scale = axes.twinx()
        scale.plot(x[order], series.profile[order], color=_PROFILE, linewidth=0.8, alpha=0.7)
        scale.set_yscale("log" if (series.profile > 0).all() else "linear")
        scale.set_ylabel("local λ", color=_PROFILE)
    return x[order], (y - z)[order]


def _placed(series: Series, about: Labels) -> tuple[NDArray[Any], Indices]:
    """Return x, and the order that sorts it."""
    x = next(x for x in (series.x, about.x, np.arange(series.y.size)) if x is not None)
    return x, np.argsort(x, kind="stable")


def _draw_derivative(axes: Any, series: Series, about: Labels) -> str:
    """Return its name."""
    assert series.derivative is not None
    (name, values), (x, order) = series.derivative, _placed(series, about)
    axes.plot(x[order], values[order], color=_SMOOTH, linewidth=1, label=name)
    axes.axhline(0, color=_DATA, linewidth=0.7, zorder=0)
    return name


def x_title(about: Labels) -> str:
    return plain(about.x_label) or ("channel" if about.x is None else "x")


def _draw_series(
    figure: Any, subject: Subject, index: tuple[int, ...], lam: float, about: Labels
) -> None:
    series, rows = subject.series(index, lam), [["fit", "score"], ["residual", "entropy"]]
    if series.derivative:
        rows.insert(1, ["derivative", "score"])
    heights = [2] * (len(rows) - 1) + [1]
    axes = figure.subplot_mosaic(rows, width_ratios=[2, 1], height_ratios=heights)
    x, residual = draw_fit(axes["fit"], series, about)
    if series.derivative:
        axes["derivative"].sharex(axes["fit"])
        axes["derivative"].set_ylabel(_draw_derivative(axes["derivative"], series, about))
    axes["fit"].set_title(f"λ = {lam:.3g}, order {subject.order}")
    axes["fit"].set_ylabel(plain(about.y_label or "y"))
    axes["fit"].legend()
    axes["residual"].sharex(axes["fit"])
    axes["residual"].plot(x, residual, color="0.4", linewidth=0.6)
    axes["residual"].set(xlabel=x_title(about), ylabel="residual")

    curves = subject.curves(index)
    axes["score"].plot(curves.candidates, curves.score, ".-", color=_SMOOTH)
    axes["score"].set(title=subject.method.replace("scurve", "S-curve"), ylabel="score")
    axes["entropy"].sharex(axes["score"])
    axes["entropy"].plot(curves.lams, curves.residual_entropy, label="residual")
    axes["entropy"].plot(curves.lams, curves.roughness_entropy, label="roughness")
    axes["entropy"].set(xlabel="λ", ylabel="spectral entropy", xscale="log")
    axes["entropy"].legend(fontsize="small")
    for name in ("score", "entropy"):
        axes[name].axvline(lam, color=_MARK, linestyle="--")


def _draw_map(
    figure: Any,
    subject: Subject,
    lam: Floats,
    status: NDArray[Any],
    wider: int = 1,
    always: bool = False,
) -> tuple[Any, dict[str, Series]]:
    """Draw λ on the left, if it varies. Return the rest, and the series for it by their titles.

    `Sweep.plot` is about λ, so it `always` has the map.
    """
    strides = [size // (_PIXELS if lam.ndim > 1 else _PIXELS**2) + 1 for size in lam.shape]
    thinned = tuple(slice(None, None, stride) for stride in strides)
    live = _had_a_choice(lam[thinned], status[thinned])
    exponent = np.log10(np.where(live & (lam[thinned] > 0), lam[thinned], np.nan))
    shown = exponent[np.isfinite(exponent)]
    varies = np.unique(shown).size > 1  # or else λ does not tell a small scene from its frame
    places = np.argwhere(live) * strides if varies else subject.examples()
    picks = _picks(subject, lam, status, places)
    if not (varies or always):
        return figure, picks
    left, right = figure.subfigures(1, 2, width_ratios=[2, 3 * wider])
    overview, histogram = left.subplots(2, height_ratios=[2, 1])
    if lam.ndim == 1:
        overview.plot(np.arange(live.size) * strides[0], exponent, ".", color=_SMOOTH)
        overview.set(xlabel="series", ylabel="log₁₀ λ")
    else:
        image = exponent.reshape(-1, live.shape[-1])
        extent = (-0.5, image.shape[1] * strides[-1] - 0.5, image.shape[0] * strides[0] - 0.5, -0.5)
        aspect = "equal" if max(image.shape) < 4 * min(image.shape) else "auto"
        left.colorbar(
            overview.imshow(image, extent=extent, aspect=aspect, interpolation="nearest"),
            label="log₁₀ λ",
        )
    overview.set_title("λ of each series")
    if shown.size:
        width = 0.1 * subject.order  # of the smoother's default grid
        edges = np.arange(shown.min() - width / 2, shown.max() + width, width)
        histogram.hist(shown, edges, color=_SMOOTH)
    histogram.set(xlabel="log₁₀ λ", ylabel="series")
    return right, picks


def _had_a_choice(lam: Floats, status: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark those series, or failing any the ones that have a λ."""
    marks = np.isfinite(lam) & (status != Status.NOTHING_TO_CHOOSE)
    return np.asarray(marks if marks.any() else np.isfinite(lam))


def _picks(
    subject: Subject, lam: Floats, status: NDArray[Any], places: Indices
) -> dict[str, Series]:
    places = places[_had_a_choice(lam[tuple(places.T)], status[tuple(places.T)])]
    ranked = places[np.argsort(lam[tuple(places.T)], kind="stable")].tolist()
    picks = {"smallest λ": 0, "median λ": len(ranked) // 2, "largest λ": -1} if ranked else {}
    found, varies = {}, np.unique(lam[tuple(places.T)]).size > 1
    for title, rank in picks.items():
        own = float(lam[index := tuple(ranked[rank])])
        name = f"{title}:" if varies else "λ ="
        found[f"{name} {own:.3g}, at {list(index)}"] = subject.series(index, own)
    return found
