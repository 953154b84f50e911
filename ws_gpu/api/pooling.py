"""The passes that come before λ can be chosen, where series learn from each other."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.waiting import interruptibly
from ..engine.interface import Later
from ..methods.pooling import choosing, far_below, learn_noise, learn_shared_lam
from ..methods.recipe import Recipe
from ..methods.smoothing import agreeing
from ..methods.step import Drawn, Learnt
from .call import Call, on_host
from .sampling import drawn

FEWEST, _COMPARED = 16, 64  # series, for one of them to be typical


def pooled(call: Call) -> Later[Learnt] | None:
    """Return what the recipe needs to know of all series, or None if each stands alone."""
    engine, job, recipe, learnt = call.engine, call.job, call.recipe, None
    if recipe.selector.learn is not None:
        learnt = engine.reduce(partial(_noise, recipe), drawn(call))
    if recipe.shared:
        chosen = engine.map(replace(job, out=None), choosing(recipe), learnt)
        vote = partial(learn_shared_lam, far=far_below(recipe))
        learnt = engine.reduce(vote, learnt, chosen.lam, chosen.status)
    if recipe.shared and math.prod(job.series_shape) >= FEWEST:
        sample, is_weighted = drawn(call, _COMPARED), job.weights is not None
        learnt = engine.reduce(partial(_with_agreement, recipe, is_weighted), learnt, sample)
    return learnt


def _noise(recipe: Recipe, found: Drawn) -> Learnt:
    return interruptibly(partial(learn_noise, recipe, found))


def _with_agreement(recipe: Recipe, is_weighted: bool, learnt: Learnt, found: Drawn) -> Learnt:
    (y, weights), lam = found.sample, np.full((1, 1), learnt.shared_lam)
    rows = on_host(recipe, y, weights if is_weighted else None, lam)
    each = np.asarray(rows.map(agreeing(recipe)).agreement)
    each = each[np.isfinite(each)]
    return replace(learnt, usual_agreement=float(np.median(each)) if each.size >= FEWEST else None)
