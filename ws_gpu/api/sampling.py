"""Draw a sample of a call's live series, as if they stood alone."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.array_types import Indices
from ..base.arrays import to_host
from ..engine.interface import Later
from ..engine.job import Job, Means
from ..engine.sample import POINTS, SERIES, positions_among, sample_positions
from ..methods.liveness import is_live, marking_live
from ..methods.step import Drawn, Sample
from .call import Call

_MOSTLY = 0.75  # with this share of a sample live, more series are not worth a pass over y


def drawn(call: Call, most: int = SERIES, points: int = POINTS) -> Later[Drawn]:
    """Draw up to `most` series, and `points` values. They are dead only if all series are."""
    job, positions = call.job, sample_positions(call.job, most, points)
    total, means = math.prod(job.series_shape), job.means
    # y is searched where it is: sending it to a GPU would take longer.
    bare = Job(
        job.y,
        job.axis,
        job.weights,
        means=Means(None, None, means.workers, means.memory),
        kept=job.kept,
    )
    whole = Call(bare, replace(call.recipe, adaptive=False)) if len(positions) < total else None
    first = call.engine.sample(job, positions)
    return call.engine.reduce(partial(_of_live, whole, total, positions), first)


def _of_live(whole: Call | None, total: int, positions: Indices, first: Sample) -> Drawn:
    """On Dask this is a task. So the search is computed from within it, and only if need be."""
    live = np.asarray(is_live(*first)) if first.y.size else np.zeros(len(positions), bool)
    if whole is not None and live.mean() < _MOSTLY:
        marks = to_host(whole.map(marking_live(whole.recipe)).marks)
        if count := int(np.count_nonzero(marks)):
            positions = positions_among(marks, len(positions))
            return Drawn(whole.engine.sample(whole.job, positions).get(), positions, count)
    if live.all() or not live.any():
        return Drawn(first, positions, total)
    sample = Sample(first.y[live], first.weights[live])
    return Drawn(sample, positions[live], round(total * live.mean()))
