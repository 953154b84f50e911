"""`denoise_file`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, shared_by_residuals
from ..api.denoise import DECLINED, DenoisingTreatment, learning, run
from ..api.sampling import drawn
from ..base.array_types import Floats
from ..base.arrays import to_host
from ..methods.denoising.common import Common
from ..methods.denoising.neighbours.record import Neighbours
from ..methods.denoising.rest import correlation
from ..methods.denoising.scale import Scale
from ..methods.denoising.step import OWN_LAM
from ..methods.smoothing import Smoothed
from ..methods.step import Learnt
from ..plots import denoising, overview
from ..plots.subject import Labels, Subject
from ..plots.survey import Survey
from .choices import FileOptions, choices_of
from .many import Named, carry_out_all, errand_of
from .report import Report
from .verb import Maps, Verb

_SHOWN = 200  # series


class _Denoising(Verb):
    fixed: ClassVar = {"adaptive": True, "verb": "denoise"}
    doubt = "what was removed is not noise; look at --plot, or try ws-gpu smooth --adaptive"

    def __init__(self, apart: bool) -> None:
        super().__init__(apart)
        self.learnt = Learnt(declined="each has its own x")
        self.findings: denoising.Findings | None = None
        if apart:
            warnings.warn(f"{DECLINED}: {self.learnt.declined}", RuntimeWarning, stacklevel=1)

    def run(self, call: Call) -> Smoothed:
        if not self.apart:
            self.learnt = learning(call).get()
        return run(call, call.knowing(self.learnt))

    def summary(self, call: Call | None, maps: Maps) -> list[str]:
        if call is None or (common := self.learnt.common) is None:
            return [f"{DECLINED}: {self.learnt.declined}", *super().summary(call, maps)]
        rows = excerpt(call, drawn(call, _SHOWN).get().sample)
        found = self.findings = self._findings(rows, common)
        low, level, high = np.percentile(_level(common, self.learnt.scale), [5, 50, 95])
        removed = np.sqrt(np.nanmedian(np.nanmean(found.removed**2, axis=1)))
        shared = max(shared_by_residuals(rows, found.denoised), 0.0)
        own = np.count_nonzero(maps.lam == OWN_LAM)
        return [
            f"noise: {level:.3g}; 90% of channels between {low:.3g} and {high:.3g}; "
            f"correlation between channels {correlation(common):.2f}",
            f"components: {common.components}, learnt from {common.series} series",
            *_about_scale(self.learnt.scale),
            *_about(self.learnt.neighbours),
            f"removed: {removed:.2f} times the noise; {shared:.0%} of it is common to all series",
            f"{own} series had something of their own, which was kept",
        ]

    def _findings(self, rows: Call, common: Common) -> denoising.Findings:
        found = run(rows, rows.knowing(self.learnt))
        y, live = to_host(rows.job.y), to_host(found.status)[:, 0] == 0
        if rows.job.weights is not None:
            y = np.where(to_host(rows.job.weights) > 0, y, np.nan)
        level = to_host(rows.recipe.abscissa.expand(common.level[None, :]))[0]
        denoised = to_host(found.smoothed)
        scale = self.learnt.scale
        level = level * (np.ones_like(y) if scale is None else scale.noise_at(denoised))
        return denoising.Findings(y, denoised, live, level, common.strengths, common.components)

    def draw(self, subject: Subject, maps: Maps, labels: Labels, survey: Survey | None) -> Any:
        if self.findings is None:
            return super().draw(subject, maps, labels, survey)
        return denoising.draw(self.findings, labels, overview.above(survey))


def _level(common: Common, scale: Scale | None) -> Floats:
    """Return the noise of the mean series, in y's units."""
    return common.level * (
        1.0 if scale is None else scale.noise_at(np.asarray(scale.back(common.mean)))
    )


def _about_scale(scale: Scale | None) -> list[str]:
    if scale is None:
        return []
    low, high = scale.noise_at(np.array([scale.low, scale.high]))
    values = f"from {scale.low:.3g} to {scale.high:.3g}"
    return [f"the noise grows {high / low:.3g} times {values}, and was evened out"]


def _about(neighbours: Neighbours | None) -> list[str]:
    if neighbours is None:
        return []
    weak = np.count_nonzero(neighbours.kept == 0)
    return [
        f"components filtered as images: {neighbours.components}, of which too weak for one "
        f"pixel: {weak}; --no-spatial keeps the pixels' errors independent"
    ]


class DenoiseOptions(FileOptions, total=False):
    robust: bool
    spatial: bool


def denoise_file(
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
    **options: Unpack[DenoiseOptions],
) -> Report:
    """Denoise a file into another, as `ws-gpu denoise` does. Each file is learnt from by itself.

    The arguments are those of `smooth_file`, with the options of `denoise`. The report and the
    picture show the noise that was learnt, the components, and what was removed.
    """
    errand = errand_of(target, plot, overwrite, use_x, use_weights, scheduler, verbose, suffix)
    return carry_out_all(
        _Denoising, source, errand, choices_of(options, DenoiseOptions, DenoisingTreatment)
    )
