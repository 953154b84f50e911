"""`denoise`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..adapters import Arguments
from ..base.array_types import AnyArray, Floats
from ..base.arrays import is_lazy
from ..base.options import flag, option
from ..base.waiting import interruptibly
from ..engine.interface import Later
from ..engine.job import Job, Means
from ..methods.denoising.choosing import learn_denoising
from ..methods.denoising.neighbours import steps
from ..methods.denoising.neighbours.learning import Patches, learn_neighbours
from ..methods.denoising.neighbours.record import MOST_COMPONENTS
from ..methods.denoising.step import denoising
from ..methods.denoising.verdict import learn_common, smoother_for
from ..methods.recipe import Recipe, Treatment
from ..methods.smoothing import Smoothed
from ..methods.step import Drawn, Learnt
from .call import Call, on_host, opened
from .patches import as_picture, patches_of, with_all_dims
from .results import Fit
from .sampling import drawn

DECLINED = "denoise became the adaptive smooth of each series"
# With 1,000 channels, the loadings' own noise then adds at most a quarter to the error.
_SAMPLE_SERIES, _SAMPLE_POINTS = 4096, 1 << 22
_LEAST_SERIES = 22  # however long they are; if a quarter are dead, learning still has its 16


@dataclass(frozen=True, eq=False, kw_only=True)
class DenoisingTreatment(Treatment):
    adaptive: bool = option(True, flag)  # as is the smooth that it may become
    spatial: bool = option(True, flag)


def denoise(
    y: AnyArray,
    *,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    robust: bool = False,
    spatial: bool = True,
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

    Parameters
    ----------
    spatial
        Where y has two axes longer than 1 beside `axis`, take them for a picture, and use the
        neighbouring pixels as far as they help. Their errors then become correlated.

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
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        out=out,
        exclude=exclude,
        treatment=DenoisingTreatment(robust=robust, spatial=spatial),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    return denoised(arguments)


def denoised(arguments: Arguments) -> Fit:
    with opened(arguments) as call:
        return call.fit(run(call, learning(call)), arguments.out)


def learn_from(arguments: Arguments) -> Learnt:
    """Return what `denoise` would learn, for use on other series."""
    with opened(arguments) as call:
        return learning(call).get()


def denoise_with(learnt: Learnt, arguments: Arguments) -> Fit:
    with opened(arguments) as call:
        return call.fit(run(call, call.knowing(learnt)), None)


def sample_for_learning(call: Call) -> Later[Drawn]:
    return drawn(call, _SAMPLE_SERIES, max(_SAMPLE_POINTS, _LEAST_SERIES * call.job.length))


def common_to(recipe: Recipe, found: Drawn) -> Learnt:
    return interruptibly(partial(learn_common, recipe, found.among, _on_rows, found.sample))


def learning(call: Call) -> Later[Learnt]:
    call = as_picture(call) if _is_map(call) else call
    sample = sample_for_learning(call)
    learnt = call.engine.reduce(partial(_learn, call.recipe), sample)
    if not _is_map(call):
        return learnt
    return call.engine.reduce(
        partial(_with_neighbours, call.recipe), learnt, patches_of(call, sample)
    )


def run(call: Call, learnt: Later[Learnt]) -> Smoothed:
    """Denoise with what is learnt, perhaps from other series."""
    if _is_map(call) and is_lazy(call.job.y):  # the graph is built before components are counted
        return _in_three_passes(call, learnt, MOST_COMPONENTS)
    if _is_map(call) and (neighbours := learnt.get().neighbours) is not None:
        return _in_three_passes(call, learnt, neighbours.components)
    return call.main(denoising(call.recipe), learnt)


def _is_map(call: Call) -> bool:
    sides = [size for size in call.job.series_shape if size != 1]
    return call.recipe.spatial and len(sides) == 2 and min(sides) > 1 and call.job.length > 0


def _in_three_passes(call: Call, learnt: Later[Learnt], components: int) -> Smoothed:
    """The first only reads y, and the last has no margins, so that `out` may be y."""
    job, engine = as_picture(call).job, call.engine
    notes = engine.map(job, steps.noting(call.recipe, components), learnt).notes
    job = Job(notes, job.axis, means=replace(job.means, progress=False), allocate=job.allocate)
    notes = engine.map(job, steps.filtering(components), learnt).notes
    del job
    return replace(call, job=replace(call.job, extra=with_all_dims(notes, call.job))).main(
        steps.lending(call.recipe), learnt
    )


def _with_neighbours(recipe: Recipe, learnt: Learnt, patches: Patches) -> Learnt:
    if learnt.common is None:
        return learnt
    if learnt.scale is not None:
        even = np.asarray(learnt.scale.forward(patches.sample.y))
        patches = patches._replace(sample=patches.sample._replace(y=even))
    learn = partial(
        learn_neighbours, recipe, learnt.common, patches, smoother_for(recipe, _on_rows)
    )
    return replace(learnt, neighbours=interruptibly(np.errstate(all="ignore")(learn)))


def _learn(recipe: Recipe, found: Drawn) -> Learnt:
    learnt = interruptibly(partial(learn_denoising, recipe, found.among, _on_rows, found.sample))
    if learnt.declined and found.among:  # under Dask there is no caller to point at
        warnings.warn(f"{DECLINED}: {learnt.declined}", RuntimeWarning, stacklevel=1)
    return learnt


def _on_rows(
    recipe: Recipe, learnt: Learnt, lam: Floats | None, y: Floats, weights: Floats
) -> Smoothed:
    needed = None if (weights == 1).all() else weights  # fewer kernels to compile
    call = on_host(recipe, y, needed, lam)
    return run(call, call.knowing(learnt))
