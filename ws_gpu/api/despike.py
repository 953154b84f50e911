"""`despike`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..adapters import Arguments
from ..backends.stages.spikes import FEWEST
from ..base.array_types import AnyArray
from ..base.arrays import namespace
from ..base.blocks import with_length
from ..base.waiting import interruptibly
from ..engine.interface import Later
from ..engine.job import Means
from ..methods.despiking import step
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed
from ..methods.step import Drawn, Learnt
from .call import Call, opened
from .denoise import common_to, sample_for_learning
from .results import Despiked


def despike(
    y: AnyArray,
    *,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    out: AnyArray | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Despiked:
    """Replace cosmic rays of up to five points, and leave every other value as it was.

    Pass related spectra together: a narrow line that others have too is then kept, and a ray is
    found on top of a band. Missing and excluded points are left as they are. The arguments are
    those of `smooth`.

    Returns
    -------
    Despiked
        The status is `DOUBTFUL` where a ray could not be told from a narrow line.

    Warns
    -----
    RuntimeWarning
        Once, if any series has under 12 observed points. It comes back as it is.
    """
    means = Means.of(backend, devices, workers, memory, progress)
    with opened(Arguments(y, axis, weights, x, exclude=exclude, out=out, means=means)) as call:
        found = replacing(*learning(call))
        call.warn_of_failures(
            found.status, f"were left as they are: judging rays takes {FEWEST} observed points"
        )
        counts = namespace(found.lam).astype(found.lam, namespace(found.lam).int64)
        return Despiked(
            cleaned=call.wrap.points(found.smoothed) if out is None else out,
            spikes=call.per_series(counts, "spikes"),
            status=call.per_series(found.status, "status"),
        )


def learning(call: Call) -> tuple[Call, Later[Learnt] | None]:
    """Return the call with any notes on its series, and what they teach each other, if anything."""
    job, recipe, n = call.job, call.recipe, call.recipe.abscissa.penalty.length
    if math.prod(job.series_shape) < 2 or n < FEWEST:
        return call, None
    learnt = call.engine.reduce(
        partial(_learn, recipe, with_length(job.y.shape, job.axis, 1)), sample_for_learning(call)
    )
    notes = call.engine.map(replace(job, out=None), step.noting(recipe), learnt).notes
    learnt = call.engine.reduce(partial(step.with_notes, job.axis, n), learnt, notes)
    return replace(call, job=replace(job, extra=notes)), learnt


def replacing(call: Call, learnt: Later[Learnt] | None) -> Smoothed:
    """The result's `lam` counts the points replaced."""
    return call.main(step.replacing(call.recipe), learnt)


def _learn(recipe: Recipe, shape: tuple[int, ...], found: Drawn) -> Learnt:
    clean = np.errstate(all="ignore")(partial(step.without_rays, recipe, shape, found))
    sample, alone = interruptibly(clean)
    learnt = common_to(replace(recipe, adaptive=True), found._replace(sample=sample))
    return replace(learnt, ceiling=alone.ceiling, usual_heights=alone.usual_heights)
