"""Set a run's output beside its input, for the images of a report."""

from __future__ import annotations

import numpy as np

from ..adapters import Arguments
from ..api.sampling import drawn
from ..base.array_types import AnyArray
from ..formats import Source
from ..methods.baseline.recipe import BaselineTreatment
from ..plots.comparison import Comparison, Holds
from ..plots.cube import Cube
from ..plots.subject import Labels
from ..plots.survey import Survey, survey
from .resmoothed import Resmoothed
from .runs import Apart, Run, Together
from .verb import Maps

_SAMPLE = 1024  # series, to choose the band from


def labels_of(run: Run, source: Source) -> Labels:
    has_x = source.common_x is not None or isinstance(run, Apart)
    return Labels(source.common_x, source.x_label if has_x else "", source.y_label)


def surveyed(
    run: Run, source: Source, out: AnyArray, maps: Maps, chosen: Arguments
) -> Survey | None:
    """Return None unless the series form a map."""
    labels = labels_of(run, source)
    labels = labels._replace(x_label="") if labels.x is None else labels
    data, sample = Cube(source.y.data, source.axis, labels), None
    if not data.is_map:
        return None
    is_changed = bool(chosen.treatment.derivative) or chosen.at is not None
    if isinstance(run, Together):
        # A baseline corrects the excluded ranges too.
        call = run.call.including() if isinstance(chosen.treatment, BaselineTreatment) else run.call
        job, rows = call.job, drawn(call, _SAMPLE).get().sample
        data = Cube(job.y, job.axis, labels, job.weights, kept=job.kept)
        sample = np.where((rows.weights > 0) & np.isfinite(rows.y), rows.y, np.nan)
        out = Resmoothed(run.call, maps.lam) if is_changed else out
    elif is_changed:  # the series share no channels with the output, nor with each other
        return None
    holds = Holds(
        treatment.write
        if isinstance(treatment := chosen.treatment, BaselineTreatment)
        else "smooth"
    )
    return survey(Comparison(data, Cube(out, source.axis, labels), holds, maps.status), sample)
