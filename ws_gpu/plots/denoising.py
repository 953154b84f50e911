"""The picture of a denoised cube: what was learnt, what was removed, and two of its series."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from .pictures import draw_fit, new_figure, plain, x_title
from .subject import Labels, Series


class Findings(NamedTuple):
    """Some series of a cube as rows, and what was learnt from it."""

    y: Floats  # NaN where it is missing
    denoised: Floats
    live: NDArray[np.bool_]  # the series that are neither constant nor missing
    level: Floats  # the noise's standard deviation at each point
    strengths: Floats  # of the leading components, over the largest that noise would give
    components: int

    @property
    def removed(self) -> Floats:
        """What was taken from the live series, in units of the noise."""
        return ((self.y - self.denoised) / self.level)[self.live]


def draw(found: Findings, about: Labels, part: Any = None) -> Any:
    figure = part or new_figure()
    axes = figure.subplot_mosaic(
        [["noise", "typical"], ["components", "brightest"], ["removed", "removed"]],
        width_ratios=[2, 3],
    )
    x = np.arange(found.y.shape[1]) if about.x is None else about.x
    order = np.argsort(x, kind="stable")
    axes["noise"].plot(x[order], np.median(found.level[found.live], axis=0)[order], linewidth=0.8)
    axes["noise"].set(title="the noise learnt", xlabel=x_title(about), ylim=(0, None))

    ranks = np.arange(1, found.strengths.size + 1)
    colours = np.where(ranks <= found.components, "C0", "0.7")
    axes["components"].scatter(ranks, np.maximum(found.strengths, 0.1), s=12, c=colours)
    axes["components"].axhline(1, color="C3", linestyle="--", linewidth=0.8)
    axes["components"].set(
        title=f"{found.components} components kept", ylabel="over the noise", yscale="log"
    )

    y_title = textwrap.fill(plain(about.y_label), 20)
    live = np.flatnonzero(found.live)
    ranked = live[np.argsort(np.ptp(found.denoised[live], axis=1))]
    picks = ranked[[live.size // 2, -1]] if live.size else ()
    for name, row in zip(("typical", "brightest"), picks, strict=False):
        draw_fit(axes[name], Series(found.y[row], found.denoised[row]), about)
        axes[name].set(title=f"the {name} series of a sample", ylabel=y_title)
    axes["brightest"].set_xlabel(x_title(about))

    shown = {"aspect": "auto", "cmap": "RdBu_r", "vmin": -4, "vmax": 4, "interpolation": "nearest"}
    image = axes["removed"].imshow(found.removed[:, order], **shown)
    axes["removed"].set(
        title="what was removed from the sample; it should look like static",
        xlabel="channel, in the order of x",
        ylabel="series",
    )
    figure.colorbar(image, label="over the noise", pad=0.01)
    return figure.figure
