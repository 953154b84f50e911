"""`baseline`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..base.arrays import to_host
from ..base.status import Status
from ..base.waiting import interruptibly
from ..engine.interface import Later
from ..engine.job import Means
from ..methods.baseline.filter import Filter
from ..methods.baseline.learning import learn_filter
from ..methods.baseline.recipe import BaselineRecipe, BaselineTreatment
from ..methods.baseline.step import fitting, voting
from ..methods.pooling import learn_shared_lam
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed
from ..methods.step import Drawn, Learnt
from .call import Call, on_host, opened
from .results import Baseline
from .sampling import drawn


def baseline(
    y: AnyArray,
    lam: AnyArray | None = None,
    *,
    method: str = "arpls",
    side: str = "lower",
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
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
        from 1e4 to 1e8. By default it is chosen for each series, at about seven times the cost.
    method : {"arpls", "asls", "airpls", "collaborative"}
        arPLS runs through the middle of the noise, and the next two along its lower edge. For a
        map take `"collaborative"`: it learns from up to 512 series where the bands are and how the
        background varies, and gives all one filter.
    side : {"lower", "upper"}
        `"upper"` fits over dips instead: a continuum over absorption lines, or NDVI under clouds.
    shared : bool
        Give all series one λ: the median of the choices of up to 512 of them.
    axis, weights, x, exclude, robust, backend, devices, out, workers, memory, progress
        As in `smooth`. The weights multiply the method's own.

    Returns
    -------
    Baseline
        The baseline, and each series' λ and status.
    """
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        lam=lam,
        out=out,
        exclude=exclude,
        treatment=BaselineTreatment(method=method, side=side, shared=shared, robust=robust),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    return baselines(arguments)


def baselines(arguments: Arguments) -> Baseline:
    with opened(arguments) as call:
        fit = call.fit(call.main(fitting(call.recipe), learning(call)), arguments.out)
        return Baseline(fit.smoothed, fit.lam, fit.status)


def filter_from(arguments: Arguments) -> tuple[Filter, float]:
    """Return what a collaborative baseline would learn, for use on other series; and its λ."""
    with opened(arguments) as call:
        found, weights = learning(call).get().filter, call.job.weights
        assert found is not None
        unit = 1.0 if weights is None else float(np.mean((w := to_host(weights))[w > 0]))
        return found, found.lam * unit


def baseline_with(found: Filter | None, learnt_lam: float | None, arguments: Arguments) -> AnyArray:
    """Return the baselines for what was learnt from other series, where no status can be shown."""
    with opened(arguments) as call:
        learnt = Learnt(shared_lam=learnt_lam, filter=found)
        fit = call.fit(run_with(call, learnt), None)
    if doubtful := int(np.count_nonzero(fit.status == Status.DOUBTFUL)):
        warnings.warn(
            f"{doubtful} of {fit.status.size} baselines are doubtful: they miss a stretch that has "
            "no peaks, or the spectra are unlike those given to fit",
            RuntimeWarning,
            stacklevel=3,
        )
    return fit.smoothed


def learning(call: Call) -> Later[Learnt]:
    recipe, lam = call.recipe, call.job.lam
    assert isinstance(recipe, BaselineRecipe)
    if recipe.is_collaborative:
        return call.engine.reduce(partial(_filter, recipe, lam), drawn(call))
    if recipe.shared and lam is None:
        return call.engine.reduce(partial(_shared_lam, recipe), drawn(call))
    return call.engine.reduce(Learnt)


def run_with(call: Call, learnt: Learnt) -> Smoothed:
    """Do the work of a checked call, on plain arrays, with what has been learnt already."""
    return call.main(fitting(call.recipe), call.knowing(learnt))


def _filter(recipe: BaselineRecipe, lam: AnyArray | None, found: Drawn) -> Learnt:
    given = None if lam is None else float(to_host(lam).item())
    return interruptibly(partial(learn_filter, recipe, given, found.sample))


def _shared_lam(recipe: Recipe, found: Drawn) -> Learnt:
    votes = on_host(recipe, *found.sample).map(voting(recipe))
    return learn_shared_lam(None, np.asarray(votes.lam), np.asarray(votes.status))
