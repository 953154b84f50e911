"""The curves behind a choice of λ: a selector's score, and H(w (y - z)) and H(Dz) over the grid.

H is the spectral entropy; `selectors.scurve` says how the two make the S-curve.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from ..base.array_types import Array
from ..base.arrays import beside
from . import shortcuts
from .evening import choose_lam
from .pooling import shared_choice
from .recipe import Recipe
from .selection import Chosen, select
from .selectors.base import candidates
from .stacking import blank_failures, stack_of
from .step import NUMBER, STATUS, Batch, Field, Step


class Traced(NamedTuple):
    score: Array
    residual_entropy: Array
    roughness_entropy: Array
    lam: Array
    status: Array
    # Each series' own grid and candidates, or None if all series have the recipe's.
    lams: Array | None = None
    candidates: Array | None = None


def tracing(recipe: Recipe, weighted: bool) -> Step[Traced]:
    on_grid = Field("float64", recipe.grid.size)
    on_candidates = Field("float64", candidates(recipe.selector, recipe.grid).size)
    fields = {
        "score": on_candidates,
        "residual_entropy": on_grid,
        "roughness_entropy": on_grid,
        "lam": NUMBER,
        "status": STATUS,
    }
    own_grids = weighted and recipe.lams is None  # the default grid follows a series' weights
    if own_grids:
        fields |= {"lams": on_grid, "candidates": on_candidates}
    return Step(recipe, partial(_trace, own_grids), Traced, fields, sweeps=True)


def _trace(own_grids: bool, recipe: Recipe, batch: Batch) -> Traced:
    stack = stack_of(recipe, batch)
    found = select(batch.backend, recipe, stack, batch.learnt.noise, whole=True)
    score = found.score
    if recipe.selector.is_sum_of_squares:  # back to the units of y and of the weights
        score = score * (found.unit * stack.survey.scale**2)[:, None]
    chosen = Chosen(found.lam, found.status)
    if recipe.shared:
        chosen = shared_choice(stack, batch.learnt)
    elif shortcuts.apply_to(recipe):  # the curves are exact, but λ must be that of `smooth`
        chosen = choose_lam(batch.backend, recipe, stack, None)
    traced = Traced(
        score=blank_failures(stack, score),
        residual_entropy=blank_failures(stack, found.statistics["residual_entropy"]),
        roughness_entropy=blank_failures(stack, found.statistics["roughness_entropy"]),
        lam=chosen.lam,
        status=chosen.status,
    )
    if not own_grids:
        return traced
    unit = found.unit[:, None]
    return traced._replace(
        lams=unit * beside(recipe.grid, unit),
        candidates=unit * beside(candidates(recipe.selector, recipe.grid), unit),
    )
