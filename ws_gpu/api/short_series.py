"""Warn where series are too short to tell crowded lines from noise, but the cube can."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ..base.arrays import is_lazy, to_host
from ..methods.smoothing import smoothing
from ..methods.step import Sample
from .call import Call
from .closeups import excerpt, shared_by_residuals
from .pooling import FEWEST
from .sampling import drawn

# With more points, a series nearly always has a stretch that shows its noise.
_SHORT, _COMPARED = range(16, 128), 32
_MOSTLY_SIGNAL = 2 / 3  # twice as much signal as noise is removed: the result is far worse than y


def warn_if_signal_is_removed(call: Call) -> None:
    """Try the automatic λ on a few series. A lazy cube is not computed for that."""
    job, recipe = call.job, call.recipe
    is_automatic = job.lam is None and recipe.lams is None and recipe.guard
    if not is_automatic or recipe.selector.learn is not None or is_lazy(job.y):
        return
    if job.length not in _SHORT or math.prod(job.series_shape) < FEWEST:
        return
    sample = drawn(call, _COMPARED).get().sample
    distinct = np.unique(np.nan_to_num(sample.y), axis=0, return_index=True)[1]
    rows = excerpt(call, Sample(sample.y[distinct], sample.weights[distinct]))
    smoothed = to_host(rows.map(smoothing(rows.recipe, lam_given=False)).smoothed)
    if (share := shared_by_residuals(rows, smoothed)) > _MOSTLY_SIGNAL:
        warnings.warn(
            f"{share:.0%} of what smoothing removes is common to all series, so it is likely "
            f"signal: in {job.length} points, crowded lines pass for noise. Use denoise, or "
            'method="risk", which learn the noise from all series',
            RuntimeWarning,
            stacklevel=4,
        )
