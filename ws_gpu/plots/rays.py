"""The picture of a despiked file: some series before and after, the doubtful ones first."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from ..base.status import Status
from .pictures import draw_fit, new_figure, x_title
from .subject import Labels, Subject

_SHOWN, _DOUBTFUL = 4, 2  # series


def draw(subject: Subject, counts: Floats, status: NDArray[Any], about: Labels, part: Any) -> Any:
    figure, is_doubtful = part or new_figure(), status.ravel() == Status.DOUBTFUL
    ranked = np.argsort(-np.nan_to_num(counts.ravel(), nan=-1.0), kind="stable")
    hit = ranked[: max(np.count_nonzero(counts > 0), 1)]
    chosen = [*dict.fromkeys([*hit[is_doubtful[hit]][:_DOUBTFUL], *hit[:_SHOWN]])][:_SHOWN]
    rows = figure.subplots(len(chosen), squeeze=False)[:, 0]
    for axes, flat in zip(rows, chosen, strict=True):
        index = tuple(map(int, np.unravel_index(flat, counts.shape)))
        draw_fit(axes, subject.series(index, 0.0), about)
        axes.lines[0].set(label="before", color="C3", linewidth=0.8)
        axes.lines[1].set(label="after", color="C0", linewidth=0.8)
        title = f"{index}: " * bool(index) + f"{counts[index]:.0f} point"
        title += " replaced" if counts[index] == 1 else "s replaced"
        axes.set_title(title + "; doubtful" * bool(is_doubtful[flat]), fontsize="medium")
    rows[0].legend(fontsize="small")
    rows[-1].set_xlabel(x_title(about))
    return figure.figure
