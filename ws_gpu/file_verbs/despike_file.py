"""`despike_file`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np

from ..api.call import Call
from ..api.closeups import Closeups
from ..api.despike import learning, replacing
from ..base.array_types import Floats
from ..base.arrays import to_host
from ..methods.recipe import Treatment
from ..methods.smoothing import Smoothed
from ..methods.step import Learnt
from ..plots import overview, rays
from ..plots.subject import Labels, Subject
from ..plots.survey import Survey
from .choices import FileOptions, choices_of
from .many import Named, carry_out_all, errand_of
from .report import Report
from .verb import Maps, Verb


class _DespikedCloseups(Closeups):
    def __init__(self, call: Call, learnt: Learnt) -> None:
        super().__init__(call)
        self.learnt = learnt

    def fitted(self, rows: Call, lam: Floats) -> Floats:
        return to_host(replacing(rows, rows.knowing(self.learnt)).smoothed)


class _Despiking(Verb):
    fixed: ClassVar = {"verb": "despike"}
    measure, too_few = "spikes", "were left as they are"
    doubt = (
        "a ray could not be told from a narrow line; look at --plot, and keep known lines "
        "with --exclude"
    )

    def __init__(self, apart: bool) -> None:
        super().__init__(apart)
        self.learnt = Learnt()

    def run(self, call: Call) -> Smoothed:
        call, learnt = learning(call)
        self.learnt = Learnt() if learnt is None else learnt.get()
        return replacing(call, call.knowing(self.learnt))

    def summary(self, call: Call | None, maps: Maps) -> list[str]:
        counts = np.nan_to_num(maps.lam)
        lines = [f"replaced: {int(counts.sum())} points in {np.count_nonzero(counts)} series"]
        if self.learnt.common is None:
            reason = self.learnt.declined or "each stands alone"
            lines.append(
                f"each series was searched by itself, so narrow lines are at risk: {reason}"
            )
        if self.learnt.ceiling is not None and (kept := np.count_nonzero(self.learnt.ceiling[0])):
            lines.append(f"{kept} channels have narrow lines; only far taller rays go there")
        return lines

    def closeups(self, call: Call) -> Subject:
        return _DespikedCloseups(call, self.learnt)

    def draw(self, subject: Subject, maps: Maps, labels: Labels, survey: Survey | None) -> Any:
        return rays.draw(
            subject, *maps, labels, overview.above(survey, {"points replaced": maps.lam})
        )


def despike_file(
    source: Named | Sequence[Named],
    target: Named,
    *,
    plot: Named | None = None,
    overwrite: bool = False,
    use_x: bool | None = None,
    use_weights: bool = True,
    scheduler: str | None = None,
    verbose: bool = False,
    suffix: str | None = None,
    **options: Unpack[FileOptions],
) -> Report:
    """Write a file's spectra without their cosmic rays into another, as `ws-gpu despike` does.

    The arguments are those of `smooth_file`, with the options of `despike`. In place of the λ map,
    `spikes` has the number of points replaced in each series.
    """
    errand = errand_of(target, plot, overwrite, use_x, use_weights, scheduler, verbose, suffix)
    return carry_out_all(_Despiking, source, errand, choices_of(options, FileOptions, Treatment))
