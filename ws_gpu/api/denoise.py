"""`denoise`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

from ..base.array_types import AnyArray, Floats
from ..base.waiting import interruptibly
from ..engine.interface import Later
from ..methods.denoising.step import denoising
from ..methods.denoising.verdict import learn_common
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed
from ..methods.step import Drawn, Learnt
from .call import Call, on_host, opened
from .results import Fit
from .sampling import drawn

FIXED = {"adaptive": True}  # the arguments of the smooth that it may become
DECLINED = "denoise became the adaptive smooth of each series"
# With 1,000 channels, the loadings' own noise then adds at most a quarter to the error.
_SAMPLE_SERIES, _SAMPLE_POINTS = 4096, 1 << 22
_LEAST_SERIES = 22  # however long they are; if a quarter are dead, learning still has its 16


def denoise(
    y: AnyArray,
    *,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    robust: bool = False,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    out: AnyArray | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Fit:
    """Estimate each series from itself and from what all of them have in common.

    The noise and the common components are learnt from up to 4,096 series. Each series keeps its
    share of those, and the adaptive smooth of whatever else it has that stands out from the noise.
    So a line in a single pixel survives.

    The arguments are those of `smooth`. Weights are not needed for noise that differs from channel
    to channel, or from series to series.

    Returns
    -------
    Fit
        `lam` is 1 for a series that had something of its own, whose smooth starts from that λ, and
        the top of the default grid for the others. A constant series comes back as it is, with the
        status `NOTHING_TO_CHOOSE`.

    Warns
    -----
    RuntimeWarning
        If there are under 16 series or channels, or the series have too little in common. The
        result is then that of `smooth(y, adaptive=True)`.
    """
    with opened(locals() | FIXED) as call:
        return call.fit(call.main(denoising(call.recipe), learning(call)), out)


def learn_from(y: AnyArray, **options: AnyArray) -> Learnt:
    """Return what `denoise` would learn, for use on other series."""
    with opened({"y": y} | options | FIXED) as call:
        return learning(call).get()


def denoise_with(learnt: Learnt, y: AnyArray, **options: AnyArray) -> Fit:
    with opened({"y": y} | options | FIXED) as call:
        return call.fit(run(call, learnt), None)


def learning(call: Call) -> Later[Learnt]:
    sample = drawn(call, _SAMPLE_SERIES, max(_SAMPLE_POINTS, _LEAST_SERIES * call.job.length))
    return call.engine.reduce(partial(_learn, call.recipe), sample)


def run(call: Call, learnt: Learnt) -> Smoothed:
    """Denoise with what has been learnt already, perhaps from other series."""
    return call.main(denoising(call.recipe), call.knowing(learnt))


def _learn(recipe: Recipe, found: Drawn) -> Learnt:
    learnt = interruptibly(partial(learn_common, recipe, found.among, _on_rows, found.sample))
    if learnt.declined and found.among:  # under Dask there is no caller to point at
        warnings.warn(f"{DECLINED}: {learnt.declined}", RuntimeWarning, stacklevel=1)
    return learnt


def _on_rows(
    recipe: Recipe, learnt: Learnt, lam: Floats | None, y: Floats, weights: Floats
) -> Smoothed:
    needed = None if (weights == 1).all() else weights  # fewer kernels to compile
    return run(on_host(recipe, y, needed, lam), learnt)
