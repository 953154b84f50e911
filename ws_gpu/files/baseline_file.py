"""`baseline_file`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from ..api.baseline import FIXED, baseline, run
from ..api.call import Call
from ..api.closeups import Closeups
from ..base.array_types import Floats
from ..base.arrays import to_host
from ..methods.baselines import BaselineRecipe
from ..methods.smoothing import Smoothed
from ..plots import pictures
from ..plots.subject import Labels, Subject
from .many import Named, carry_out_all
from .report import Report
from .verb import Maps, Verb


class _BaselineCloseups(Closeups):
    def fitted(self, rows: Call, lam: Floats) -> Floats:
        assert isinstance(rows.recipe, BaselineRecipe)
        recipe, job = replace(rows.recipe, write="baseline"), replace(rows.job, lam=lam[:, None])
        return to_host(run(Call(job, recipe)).smoothed)


class _Correcting(Verb):
    function, fixed = baseline, FIXED
    more: ClassVar = {"write": "corrected"}

    def run(self, call: Call) -> Smoothed:
        return run(call)

    def closeups(self, call: Call) -> Subject:
        return _BaselineCloseups(call)

    def draw(self, subject: Subject, maps: Maps, labels: Labels) -> Any:
        return pictures.draw_baselines(subject, *maps, labels)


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
    **options: Any,
) -> Report:
    """Write a file's spectra less their baselines into another, as `ws-gpu baseline` does.

    The arguments are those of `smooth_file`, with the options of `baseline`. One more option,
    `write="baseline"`, writes the baselines themselves. The picture shows both.
    """
    return carry_out_all(_Correcting, locals())
