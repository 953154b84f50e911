"""`baseline`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..base.array_types import AnyArray
from ..engine.sample import sample_positions
from ..methods.baselines import fitting
from ..methods.pooling import learn_shared_lam
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed
from ..methods.step import Learnt, Sample
from .call import Call, on_host, opened
from .results import Baseline

FIXED = {"verb": "baseline"}


def baseline(
    y: AnyArray,
    lam: AnyArray | None = None,
    *,
    method: str = "arpls",
    side: str = "lower",
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    shared: bool = False,
    robust: bool = False,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    out: AnyArray | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Baseline:
    """Fit the smooth background under each series' peaks. Subtract it to correct the series.

    Parameters
    ----------
    y : array
        As in `smooth`. The baseline runs on through missing points.
    lam : float or array, optional
        λ as in pybaselines, as one number or one per series. Typical values for 1,000 points run
        from 1e4 to 1e8. By default it is chosen for each series, at about 20 times the cost.
    method : {"arpls", "asls", "airpls"}
        arPLS runs through the middle of the noise, and the other two along its lower edge.
    side : {"lower", "upper"}
        `"upper"` fits over dips instead: a continuum over absorption lines, or NDVI under clouds.
    shared : bool
        Give all series one λ: the median of the choices of up to 512 of them.
    axis, weights, x, robust, backend, devices, out, workers, memory, progress
        As in `smooth`. The weights multiply the method's own.

    Returns
    -------
    Baseline
        The baseline, and each series' λ and status.
    """
    with opened(locals() | FIXED) as call:
        fit = call.fit(run(call), out)
        return Baseline(fit.smoothed, fit.lam, fit.status)


def run(call: Call) -> Smoothed:
    """Do the work of a checked call, on plain arrays."""
    learnt = None
    if call.recipe.shared and call.job.lam is None:
        sample = call.engine.sample(call.job, sample_positions(call.job))
        learnt = call.engine.reduce(partial(_shared_lam, call.recipe), sample)
    return call.main(fitting(call.recipe), learnt)


def _shared_lam(recipe: Recipe, sample: Sample) -> Learnt:
    found = on_host(recipe, *sample).map(fitting(recipe))
    return learn_shared_lam(None, np.asarray(found.lam), np.asarray(found.status))
