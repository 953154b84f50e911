"""The Whittaker-Eilers smoother (Eilers, "A perfect smoother", 2003).

    z minimises Σ w (y - z)² + λ ‖Dz‖²,    which is to say    (W + λDᵀD) z = W y.

D takes differences of the given order, and W is the diagonal of weights, with 0 for missing points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..base.array_types import Array
from ..base.arrays import as_float64, namespace
from ..base.fusion import elementwise
from ..base.overlap import overlaps
from .doubting import SHORTEST, agreement, checked
from .evening import choose_lam, has_closed_form
from .finishing import finished, gaps_in
from .pooling import shared_choice
from .recipe import Recipe
from .stacking import adapted, blank_failures, given_lam, profile_of, rebased, relative, stack_of
from .step import NUMBER, STATUS, Batch, Field, Step


class Smoothed(NamedTuple):
    smoothed: Array
    lam: Array
    status: Array
    missing: Array | None = None  # the points not finite or of no weight; see `counting_missing`


class Profiled(NamedTuple):
    lam: Array


class Agreeing(NamedTuple):
    agreement: Array


class Counted(NamedTuple):
    observed: Array


def smoothing(recipe: Recipe, lam_given: bool) -> Step[Smoothed]:
    fields = {"smoothed": Field(None, recipe.width), "lam": NUMBER, "status": STATUS}
    sweeps = not (lam_given or recipe.shared)
    return Step(recipe, _smooth, Smoothed, fields, sweeps, closed_form=has_closed_form(recipe))


def counting_missing(step: Step[Smoothed]) -> Step[Smoothed]:
    """Count the missing points on the way, so that a report need not read the input again."""
    fields = {**step.fields, "missing": NUMBER}
    return replace(step, compute=partial(_with_missing, step.compute), fields=fields)


def _with_missing(
    compute: Callable[[Recipe, Batch], Smoothed], recipe: Recipe, batch: Batch
) -> Smoothed:
    missing = batch.y.shape[1] - batch.backend.survey(batch.y, batch.weights).observed
    return compute(recipe, batch)._replace(missing=missing)


def profiling(recipe: Recipe) -> Step[Profiled]:
    """Find the λ at each point of the adaptive smooth."""
    return Step(recipe, _profile, Profiled, {"lam": Field("float64", None)}, temporaries=3)


def agreeing(recipe: Recipe) -> Step[Agreeing]:
    """Find `doubting.agreement` for the smooth at a given λ, or NaN where there is none."""
    return Step(recipe, _agree, Agreeing, {"agreement": NUMBER}, temporaries=1)


def counting(recipe: Recipe) -> Step[Counted]:
    """Count the points that the smoother would use."""
    return Step(recipe, _count, Counted, {"observed": NUMBER})


def _smooth(recipe: Recipe, batch: Batch) -> Smoothed:
    xp, stack = namespace(batch.y), stack_of(recipe, batch)
    if batch.lam is not None:
        lam, status = _as_given(stack.survey.observed, recipe.order, given_lam(batch))
    elif recipe.shared:
        lam, status = shared_choice(stack, batch.learnt)
    else:
        lam, status = choose_lam(batch.backend, recipe, stack, batch.learnt.noise)
    gaps = gaps_in(recipe, batch)  # before the solve, which may overwrite y
    direct = batch.target if recipe.abscissa.group is None and recipe.stencils is None else None
    if batch.lam is None and direct is not None and overlaps(direct, stack.y):
        direct = None  # the check needs y after the solve
    if recipe.derivative:  # differences would magnify float32's rounding
        stack = replace(stack, y=as_float64(stack.y))
    if recipe.shared or (batch.lam is not None and batch.lam.shape[0] == 1):
        stack = replace(stack, has_one_lam=True)
    stack = rebased(recipe, batch, stack)
    own = relative(recipe, stack, lam)
    z = batch.backend.solve(adapted(recipe, batch, stack, own), own, direct)
    if batch.lam is None:
        status = checked(batch.backend, stack, z, status, batch.learnt.usual_agreement)
    z = blank_failures(stack, finished(recipe, z, gaps))
    return Smoothed(xp.astype(z, batch.y.dtype, copy=False), lam, status)


@elementwise
def _as_given(observed: Array, order: int, lam: Array) -> tuple[Array, Array]:
    """Return λ and the status, for a λ that leaves nothing to report."""
    xp, solvable = namespace(lam), observed >= order
    return xp.where(solvable, lam, xp.nan), xp.astype(~solvable, xp.uint8)


def _profile(recipe: Recipe, batch: Batch) -> Profiled:
    stack = rebased(recipe, batch, stack_of(recipe, batch))
    start = relative(recipe, stack, given_lam(batch))
    profile = profile_of(batch.backend, stack, start) * (start * stack.survey.unit)[:, None]
    return Profiled(recipe.abscissa.expand(blank_failures(stack, profile)))


def _agree(recipe: Recipe, batch: Batch) -> Agreeing:
    xp, stack = namespace(batch.y), stack_of(recipe, batch)
    if stack.penalty.length < SHORTEST:
        return Agreeing(xp.full_like(stack.survey.unit, xp.nan))
    stack = rebased(recipe, batch, stack)
    lam = relative(recipe, stack, given_lam(batch))
    z = batch.backend.solve(adapted(recipe, batch, stack, lam), lam, None)
    found = batch.backend.residuals(stack, z)
    return Agreeing(xp.where(found.power > 0, agreement(found.products, found.power), xp.nan))


def _count(recipe: Recipe, batch: Batch) -> Counted:
    return Counted(stack_of(recipe, batch).survey.observed)
