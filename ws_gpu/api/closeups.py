"""Redo single series of a call on the host, so that pictures and reports suit any cube."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.array_types import Array, Floats, Indices
from ..base.arrays import to_host
from ..base.units import derivative_name
from ..methods.denoising.common import common_share
from ..methods.selectors.base import candidates
from ..methods.smoothing import profiling, smoothing
from ..methods.step import Sample
from ..methods.tracing import tracing
from ..plots import pictures
from ..plots.subject import Curves, Labels, Series
from . import checks
from .call import Call, on_host
from .placing import stencils_for
from .pooling import FEWEST, pooled
from .sampling import drawn


def excerpt(call: Call, sample: Sample) -> Call:
    """Return a call that smooths some of the series on the host, at their own points and λ."""
    weights = None if call.job.weights is None else sample.weights
    recipe = replace(call.recipe, shared=False, derivative=0, stencils=None)
    return on_host(recipe, sample.y, weights)


def smooth_again(rows: Call, lam: Floats) -> Floats:
    """Return the smooths of an excerpt, for one λ per series."""
    job = replace(rows.job, lam=lam[:, None])
    return to_host(rows.engine.map(job, smoothing(rows.recipe, lam_given=True)).smoothed)


def shared_by_residuals(rows: Call, smoothed: Floats) -> float:
    """Return the mean correlation between the residuals of different series. Noise gives 0."""
    y, weights = to_host(rows.job.y), 1.0 if rows.job.weights is None else to_host(rows.job.weights)
    with np.errstate(all="ignore"):
        removed = (y - smoothed) * np.sqrt(weights)
        removed = np.where(np.isfinite(removed), removed, 0.0)
        sizes = np.linalg.norm(removed, axis=1)
        # What is removed from a dead or a noise-free series is rounding.
        live = sizes > 1e-9 * np.linalg.norm(np.nan_to_num(y * np.sqrt(weights)), axis=1)
    return common_share(removed[live]) if live.sum() >= FEWEST else 0.0


def _shown(one: Call) -> Floats:
    y, weights = to_host(one.job.y)[0], one.job.weights
    return np.asarray(y if weights is None else np.where(to_host(weights)[0] > 0, y, np.nan))


class Closeups:
    """A `plots.subject.Subject`."""

    def __init__(self, call: Call) -> None:
        self.call, self.order, self.method = call, call.recipe.order, call.recipe.method

    def series(self, index: tuple[int, ...], lam: float) -> Series:
        one = self._one(index)
        series = Series(_shown(one), self.fitted(one, np.array([lam]))[0])
        if degree := self.call.recipe.derivative:
            recipe = replace(one.recipe, derivative=degree)
            x = None if self.call.x is None else checks.positions(self.call.x, one.job.length)
            recipe = replace(recipe, stencils=stencils_for(recipe, x, one.job.length, None))
            values = smooth_again(replace(one, recipe=recipe), np.array([lam]))[0]
            series = series._replace(derivative=(derivative_name("", degree), values))
        if not one.recipe.adaptive:
            return series
        found = one.engine.map(replace(one.job, lam=np.array([[lam]])), profiling(one.recipe))
        return series._replace(profile=to_host(found.lam)[0])

    def data(self, index: tuple[int, ...]) -> Floats:
        return _shown(self._one(index))

    def examples(self) -> Indices:
        return np.delete(drawn(self.call).get().positions, self.call.job.axis, axis=1)

    def fitted(self, rows: Call, lam: Floats) -> Floats:
        return smooth_again(rows, lam)

    def curves(self, index: tuple[int, ...]) -> Curves:
        one = self._one(index)
        recipe = one.recipe
        found = one.map(tracing(recipe, weighted=one.job.weights is not None), pooled(one))
        common = candidates(recipe.selector, recipe.grid)
        return Curves(
            lams=recipe.grid if found.lams is None else to_host(found.lams)[0],
            candidates=common if found.candidates is None else to_host(found.candidates)[0],
            score=to_host(found.score)[0],
            residual_entropy=to_host(found.residual_entropy)[0],
            roughness_entropy=to_host(found.roughness_entropy)[0],
        )

    def _one(self, index: tuple[int, ...]) -> Call:
        axis = self.call.job.axis
        position = np.array([[*index[:axis], 0, *index[axis:]]], np.intp)
        return excerpt(self.call, self.call.engine.sample(self.call.job, position).get())


@dataclass(frozen=True, eq=False)
class SweepPicture:
    """What `Sweep.plot` calls. It is a class so that a `Sweep` can be pickled."""

    call: Call
    lam: Array
    status: Array

    def __call__(self) -> Any:
        lam, status = (to_host(a).squeeze(self.call.job.axis) for a in (self.lam, self.status))
        return pictures.draw(Closeups(self.call), lam, status, Labels(self.call.x), in_pyplot=True)
