"""`baseline_file`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Unpack

from ..api.baseline import learning, run_with
from ..api.call import Call
from ..api.closeups import Closeups
from ..base.array_types import AnyArray, Floats
from ..base.arrays import to_host
from ..methods.baseline.recipe import COLLABORATIVE, BaselineRecipe, BaselineTreatment
from ..methods.smoothing import Smoothed
from ..methods.step import Learnt
from ..plots import overview, pictures
from ..plots.subject import Labels, Series, Subject
from ..plots.survey import Survey
from .choices import FileOptions, choices_of
from .many import Named, carry_out_all, errand_of
from .report import Report
from .verb import Maps, Verb


class _BaselineCloseups(Closeups):
    def __init__(self, call: Call, learnt: Learnt) -> None:
        super().__init__(call)
        self.learnt = learnt

    def series(self, index: tuple[int, ...], lam: float) -> Series:
        """The excluded ranges are corrected too, and hold the bands that matter most."""
        return super().series(index, lam)._replace(y=Closeups(self.call.including()).data(index))

    def fitted(self, rows: Call, lam: Floats) -> Floats:
        assert isinstance(rows.recipe, BaselineRecipe)
        recipe = replace(rows.recipe, write="baseline", was_chosen=self.call.job.lam is None)
        return to_host(
            run_with(Call(replace(rows.job, lam=lam[:, None]), recipe), self.learnt).smoothed
        )


class _Correcting(Verb):
    fixed: ClassVar = {"verb": "baseline"}
    doubt = (
        "the baseline misses a stretch that has no peaks, may climb into broad bands, or crosses "
        "zero under a ratio; try --exclude over known bands, --robust for dead points, the other "
        "--side, a --lam of your own, or --method collaborative"
    )

    def __init__(self, apart: bool) -> None:
        super().__init__(apart)
        self.learnt = Learnt()

    def run(self, call: Call) -> Smoothed:
        if self.apart and call.recipe.method == COLLABORATIVE:
            raise ValueError(
                "--method collaborative needs one x for all series, but each has its own; "
                "use --shared"
            )
        self.learnt = learning(call).get()
        return run_with(call, self.learnt)

    def summary(self, call: Call | None, maps: Maps) -> list[str]:
        lines = super().summary(call, maps)
        if (found := self.learnt.filter) is not None:
            bands = f"{1 - found.shares.mean():.0%} of the channels lie under bands"
            lines.append(f"{bands}; the background varies in {len(found.glows)} learnt shape(s)")
        return lines

    def closeups(self, call: Call) -> Subject:
        return _BaselineCloseups(call, self.learnt)

    def draw(self, subject: Subject, maps: Maps, labels: Labels, survey: Survey | None) -> Any:
        return pictures.draw_baselines(subject, *maps, labels, overview.above(survey))


class BaselineOptions(FileOptions, total=False):
    lam: AnyArray | None
    method: str
    side: str
    shared: bool
    robust: bool
    write: str


def baseline_file(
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
    **options: Unpack[BaselineOptions],
) -> Report:
    """Write a file's spectra less their baselines into another, as `ws-gpu baseline` does.

    The arguments are those of `smooth_file`, with the options of `baseline`. One more option,
    `write`, takes `"baseline"` for the baselines, or `"ratio"` for the spectra over them.
    """
    errand = errand_of(target, plot, overwrite, use_x, use_weights, scheduler, verbose, suffix)
    return carry_out_all(
        _Correcting,
        source,
        errand,
        choices_of({"write": "corrected", **options}, BaselineOptions, BaselineTreatment),
    )
