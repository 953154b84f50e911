"""How a map's image is coloured and marked, in a report and in the viewer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from ..base.optional import require
from .comparison import Holds
from .losses import pooled

DOUBT, BAND = "#ff2d95", "#f2b134"
_BLANK = "0.85"  # behind pixels with no data
Extent = tuple[float, float, float, float]


class Panel(NamedTuple):
    title: str
    image: Floats
    limits: tuple[float, float]
    colours: str = "viridis"


def limits_of(image: Floats) -> tuple[float, float]:
    """Leave out a few extremes, such as hot pixels, unless they are all that there is."""
    values = image[np.isfinite(image)]
    if not values.size:
        return 0.0, 1.0
    low, middle, most, high = np.percentile(values, [0.5, 50, 98, 99.7])
    if most > middle:  # one bright grain would leave all else dark
        high = min(high, middle + 2 * (most - middle))
    low, high = (low, high) if low < high else (values.min(), values.max())
    margin = 0.0 if low < high else 0.1 * abs(low) or 0.5
    return float(low - margin), float(high + margin)


def band_panels(images: Sequence[Floats], holds: Holds, pools: bool = True) -> list[Panel]:
    """Take a band's images: before, and perhaps after and what was removed."""
    panels = [
        Panel(title, image, limits_of(image))
        for title, image in zip(holds.titles, images, strict=False)
    ]
    if holds is not Holds.SMOOTH or len(panels) < 3:
        return panels
    before, after, removed = panels
    # One scale, so that the same colour is the same value. Spikes would stretch that of the data.
    low, high = after.limits
    if (values := before.image[np.isfinite(before.image)]).size:
        bulk = np.percentile(values, [2, 98])
        low, high = min(low, float(bulk[0])), max(high, float(bulk[1]))
    lost, present = removed.image, np.isfinite(removed.image)
    # Where most pixels lost nothing, as with spikes, there is no noise to average away.
    if pools := pools and np.count_nonzero(lost[present]) > present.sum() / 2:
        shares = np.where(present, pooled(present.astype(float), 3), np.nan)
        lost = pooled(np.where(present, lost, 0.0), 3) / shares
    sizes = np.abs(lost[present])
    # Noise stays pale.
    reach = max(limits_of(sizes)[1], 7 * float(np.median(sizes))) if sizes.any() else 1.0
    return [
        before._replace(limits=(low, high)),
        after._replace(limits=(low, high)),
        Panel("removed, mean of 3 × 3" if pools else "removed", lost, (-reach, reach), "RdBu_r"),
    ]


def show(axes: Any, panel: Panel, extent: Extent, shape: tuple[int, int]) -> Any:
    """Draw a panel with its colour bar, and return the image."""
    aspect = "equal" if max(shape) < 4 * min(shape) else "auto"
    image = axes.imshow(panel.image, extent=extent, aspect=aspect, interpolation="nearest")
    axes.set(facecolor=_BLANK, xlim=(-0.5, shape[1] - 0.5), ylim=(shape[0] - 0.5, -0.5))
    axes.tick_params(labelsize="small")
    axes.locator_params(integer=True, nbins=5, min_n_ticks=1)
    update(image, panel, extent)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
    bar.ax.tick_params(labelsize="small")
    bar.formatter.set_powerlimits((-3, 5))
    return image


def update(image: Any, panel: Panel, extent: Extent) -> None:
    image.set(data=panel.image, extent=extent, cmap=panel.colours)
    with image.norm.callbacks.blocked():  # a colour bar would mend limits that are half set
        image.norm.vmin, image.norm.vmax = panel.limits
    image.changed()
    image.axes.set_title(panel.title, fontsize="medium")


def outline(axes: Any, marks: NDArray[np.bool_], extent: Extent) -> Any:
    """Draw the edges of the marked cells, which leaves their colours to be seen."""
    padded, edges = np.pad(marks, 1), []
    for dim, along in ((0, (1, 0)), (1, (0, 1))):
        changes = np.diff(padded, axis=dim)
        starts = np.argwhere(changes[:, 1:-1] if dim == 0 else changes[1:-1])[:, ::-1]
        edges.append(np.stack([starts, starts + along], axis=1))
    left, right, bottom, top = extent
    cell = np.array([(right - left) / marks.shape[1], (bottom - top) / marks.shape[0]])
    lines = require("matplotlib.collections", "plot").LineCollection(
        np.concatenate(edges) * cell + (left, top),
        colors=DOUBT,
        linewidths=1.1 if max(marks.shape) < 100 else 0.6,
        label="doubtful",
    )
    return axes.add_collection(lines, autolim=False)


def shade(axes: Any, x: NDArray[Any]) -> Any:
    """Mark a band on a spectrum. The edge keeps one channel visible."""
    return axes.axvspan(x.min(), x.max(), color=BAND, alpha=0.35, linewidth=1.5, zorder=0)
