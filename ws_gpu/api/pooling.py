"""The passes that come before λ can be chosen, where series learn from each other."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..engine.interface import Later
from ..methods.pooling import choosing, learn_noise, learn_shared_lam
from ..methods.step import Learnt
from .call import Call
from .sampling import drawn


def pooled(call: Call) -> Later[Learnt] | None:
    """Return what the recipe needs to know of all series, or None if each stands alone."""
    engine, job, recipe, learnt = call.engine, call.job, call.recipe, None
    if recipe.selector.learn is not None:
        learnt = engine.reduce(partial(learn_noise, recipe), drawn(call))
    if recipe.shared:
        chosen = engine.map(replace(job, out=None), choosing(recipe), learnt)
        learnt = engine.reduce(learn_shared_lam, learnt, chosen.lam, chosen.status)
    return learnt
