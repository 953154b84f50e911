"""The top of a map's report: a band before and after, and what was removed there and anywhere."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Indices
from . import images
from .bands import band_name
from .comparison import Holds, Parts
from .images import Panel
from .pictures import draw_fit, new_figure, plain, x_title
from .subject import Series
from .survey import Cells, Survey

_WIDTH, _SPECTRA, _BELOW = 15.0, 2.5, 5.5  # inches
_ROWS = 256  # of a further map, at a time


def above(found: Survey | None, maps: Mapping[str, NDArray[Any]] | None = None) -> Any:
    """Return the part of a new figure that lies below the overview, or None with no survey.

    `maps` are further images, by title, of one value for each series.
    """
    if found is None:
        return None
    figure, panels = new_figure(), _panels(found, maps or {})
    heights = [_height(found, panels) + _SPECTRA, _BELOW]
    figure.set_size_inches(_WIDTH, sum(heights))
    top, rest = figure.subfigures(2, height_ratios=heights, hspace=0.03)
    _draw(top, found, panels)
    return rest


def _height(found: Survey, panels: list[Panel]) -> float:
    rows, columns = found.shape
    return 0.9 + float(np.clip((_WIDTH / len(panels) - 1) * rows / columns, 1.5, 3.8))


def _panels(found: Survey, maps: Mapping[str, NDArray[Any]]) -> list[Panel]:
    panels = images.band_panels(found.images, found.holds)
    if not np.nan_to_num(found.images.removed).any():
        del panels[2]
    if found.holds is not Holds.SMOOTH:
        title = "baseline, mean of all channels"
        panels.append(Panel(title, found.overall, images.limits_of(found.overall)))
    elif np.nan_to_num(found.overall).any():
        limits = found.chance - 2, found.chance + 4
        title = f"removed in any band, in σ\nnoise stays below {found.chance:.1f}"
        panels.append(Panel(title, found.overall, limits, "magma_r"))
    for title, values in maps.items():
        cells, flat = Cells(found.shape), values.reshape(found.shape)
        for top in range(0, len(flat), _ROWS):
            cells.add(top, 0, flat[top : top + _ROWS])
        low, high = np.fmin.reduce(cells.largest, None), np.fmax.reduce(cells.largest, None)
        if low < high:
            panels.append(Panel(title, cells.largest, (float(low), float(high)), "magma_r"))
    return panels


def _draw(figure: Any, found: Survey, panels: list[Panel]) -> None:
    top, bottom = figure.subfigures(2, height_ratios=[_height(found, panels), _SPECTRA])
    top.suptitle(f"The map at {band_name(found.band, found.labels)}")
    rows, columns = np.multiply(found.overall.shape, found.steps)
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    row = top.subplots(1, len(panels))
    for axes, panel in zip(row, panels, strict=True):
        images.show(axes, panel, extent, found.shape)
        if panel.image is found.overall and found.spot is not None:
            axes.plot(*found.spot_at[::-1], "o", color="c", fillstyle="none", ms=16, mew=1.5)
    if found.doubts:
        images.outline(row[1], found.doubtful, extent)
        row[1].set_xlabel(f"outlined: {found.doubts} doubtful", color=images.DOUBT)

    spectra = bottom.subplots(1, 1 + (found.spot is not None), squeeze=False)[0]
    _draw_spectra(spectra[0], found, found.means, found.band)
    spectra[0].set_title("the mean spectrum, and the band above", fontsize="medium")
    spectra[0].set_ylabel(textwrap.fill(plain(found.labels.y_label or "y"), 22))
    spectra[0].legend(fontsize="small")
    if (spot := found.spot) is not None and found.spot_spectra is not None:
        reach = max(40, 2 * spot.channels.size)
        near = slice(max(spot.channels[0] - reach, 0), spot.channels[-1] + reach)
        _draw_spectra(spectra[1], found, found.spot_spectra, spot.channels, near)
        where = "at" if spot.side == 1 else f"mean of {spot.side} × {spot.side} around"
        title = f"the circled loss, {spot.score:.1f} σ: {where} {found.spot_index}"
        spectra[1].set_title(title, fontsize="medium")


def _draw_spectra(
    axes: Any, found: Survey, parts: Parts, band: Indices, near: slice = slice(None)
) -> None:
    x = np.arange(parts.before.size) if found.labels.x is None else found.labels.x
    shown = 1 if found.holds is Holds.SMOOTH else 2
    draw_fit(axes, Series(parts.before[near], parts[shown][near], x[near]), found.labels)
    axes.lines[0].set(label="before", color="0.55", linewidth=0.9)
    axes.lines[1].set_label(found.holds.titles[shown])
    images.shade(axes, x[band])
    axes.set_xlabel(x_title(found.labels))
