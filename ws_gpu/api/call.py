"""Turn a public function's arguments into a checked `Call`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ..adapters import Arguments, Wrapping, device_context, unwrap
from ..base.abscissa import locate
from ..base.array_types import AnyArray, Array, Floats
from ..base.arrays import computed, is_lazy, namespace, on_device_of, to_host, within_reach
from ..base.options import integer
from ..base.status import Status
from ..engine import engine_for
from ..engine.interface import Engine, Later
from ..engine.job import Job, Means
from ..methods.baseline.recipe import BaselineRecipe
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed, counting, counting_missing
from ..methods.step import Learnt, Record, Step
from . import checks
from .excluding import kept_points
from .placing import stencils_for
from .results import Fit

MAX_ORDER = 8


@dataclass(frozen=True, eq=False)
class Call:
    job: Job
    recipe: Recipe
    x: NDArray[Any] | None = None  # as it was given, for pictures
    wrap: Wrapping = field(default_factory=Wrapping)  # the way back to y's container
    counts_missing: bool = False  # for a file's report
    excluded: NDArray[np.bool_] | None = None  # along the axis; the job takes them for missing

    @property
    def engine(self) -> Engine:
        return engine_for(self.job)

    def map(self, step: Step[Record], learnt: Later[Learnt] | None = None) -> Record:
        return self.engine.map(self.job, step, learnt)

    def main(self, step: Step[Smoothed], learnt: Later[Learnt] | None = None) -> Smoothed:
        """Map the step that gives a verb's result."""
        return self.map(counting_missing(step) if self.counts_missing else step, learnt)

    def knowing(self, learnt: Learnt) -> Later[Learnt]:
        """Hand the engine what was learnt before this call."""
        return self.engine.reduce(partial(replace, learnt))

    def per_series(self, values: Array, name: str) -> AnyArray:
        """Return a field that has one value per series, as the user gets it."""
        return self.wrap.series(values[(slice(None),) * self.job.axis + (0, ...)], name)

    def fit(self, found: Smoothed, out: AnyArray | None) -> Fit:
        """Return a result as the user gets it. `out` is the user's own."""
        self.warn_of_failures(found.status, stacklevel=5)
        return Fit(
            smoothed=self.wrap.points(found.smoothed) if out is None else out,
            lam=self.per_series(found.lam, "lam"),
            status=self.per_series(found.status, "status"),
        )

    def including(self) -> Call:
        """Return the call as it would be without `exclude`."""
        if self.excluded is None:
            return self
        weights = None if self.job.kept is None else self.job.weights  # see `Job.keeping`
        return replace(self, job=replace(self.job, weights=weights, kept=None), excluded=None)

    def unwrapped(self) -> Call:
        """Return the call without its hold on other libraries' objects, which may not pickle."""
        return replace(self, wrap=Wrapping())

    def warn_of_failures(self, status: Array, outcome: str = "", stacklevel: int = 3) -> None:
        """`outcome` says what became of series with too few points, if not a NaN smooth."""
        if is_lazy(status):
            return
        codes = to_host(status) if compat.is_cupy_array(status) else status  # it needs no kernel
        if failed := int(namespace(codes).count_nonzero(codes == int(Status.TOO_FEW_POINTS))):
            order = self.recipe.order
            outcome = outcome or (
                f"could not be smoothed: order {order} needs at least {order} observed points. "
                "Their smooth and lam are NaN"
            )
            warnings.warn(
                f"{failed} of {math.prod(status.shape)} series {outcome}; see status",
                RuntimeWarning,
                stacklevel=stacklevel,
            )


def on_host(recipe: Recipe, y: Floats, weights: Floats | None, lam: Floats | None = None) -> Call:
    """Return a call on a few rows of a sample."""
    return Call(Job(y, 1, weights, lam, means=Means(workers=1)), recipe)


@contextmanager
def opened(arguments: Arguments, needs_lam: bool = False) -> Iterator[Call]:
    """Check the arguments, and make y's GPU the current one meanwhile."""
    if needs_lam and arguments.lam is None:
        raise TypeError("lam must be given, not None; pass smooth(y).lam")
    with device_context(arguments.y):
        plain, wrap = unwrap(arguments)
    with on_device_of(plain.y):  # another library's array shows its GPU only once it is lent
        yield _checked(plain, wrap)


def checked(arguments: Arguments) -> Call:
    return _checked(*unwrap(arguments))


def _checked(given: Arguments, wrap: Wrapping) -> Call:
    y, axis = checks.series(given.y, given.axis)
    shape, order = tuple(y.shape), integer("order", given.order, 1, MAX_ORDER)
    weights, lam, lams, x, means = given.weights, given.lam, given.lams, given.x, given.means
    if lam is not None and lams is not None:
        raise ValueError("lam fixes λ and lams is a grid to choose it from; pass only one of them")
    if not is_lazy(y):
        weights, lam = computed(weights), computed(lam)
    if weights is not None:
        weights = checks.weights(within_reach(weights, y), shape, axis)
    if lam is not None:
        lam = checks.lam(lam, shape, axis)
    placed = None if x is None else checks.positions(x, shape[axis])
    recipe = given.treatment.recipe(
        abscissa=locate(placed, shape[axis], order),
        lams=None if lams is None else checks.grid(lams),
        common_weight=checks.common_weight(weights),
    )
    if (stencils := stencils_for(recipe, placed, shape[axis], given.at)) is not None:
        recipe = replace(recipe, stencils=stencils)
    if lam is not None and math.prod(lam.shape) > 1:
        if isinstance(recipe, BaselineRecipe) and recipe.is_collaborative:
            raise ValueError('method="collaborative" gives all series one λ, but lam has several')
        if recipe.shared:
            raise ValueError(
                "shared=True asks for one λ, but lam has several; pass only one of them"
            )
    vet = partial(_vetted, recipe, is_lazy(y))
    checks.devices(means, y)
    checks.worth_a_gpu(means, y, axis)
    job = Job(y, axis, weights, lam, means, given.out, given.allocate, vet)
    kept = None
    if given.exclude is not None:
        labels = placed if given.labels is None else checks.positions(given.labels, shape[axis])
        job = job.keeping(kept := kept_points(given.exclude, labels, shape[axis]))
    if job.out is not None:
        checks.out(job, recipe.width)
    excluded = None if kept is None else ~kept
    return Call(job, recipe, None if x is None else to_host(x), wrap, excluded=excluded)


def _vetted(recipe: Recipe, was_lazy: bool, job: Job) -> Job:
    """Check what needs the values of lazy arguments, or those of y."""
    if was_lazy:
        checks.common_weight(job.weights)
        job = replace(job, lam=None if job.lam is None else checks.lam_values(job.lam))
    # `smooth` returns a NaN for a series with too few points, and must take that back.
    if job.lam is not None and (unknown := np.isnan(job.lam)).any():
        quiet = replace(job, out=None, lam=None, vet=None, means=replace(job.means, progress=False))
        observed = to_host(engine_for(quiet).map(quiet, counting(recipe)).observed)
        if (unknown & (observed >= recipe.order)).any():
            raise ValueError(
                "lam is nan for a series that can be smoothed; pass a number, or None to have "
                "it chosen"
            )
    return job
