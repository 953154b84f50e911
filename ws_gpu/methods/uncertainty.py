"""How well a smooth is determined. With A = W + λDᵀD, and m observed points:

    effective degrees of freedom    edof = trace(A⁻¹ W)
    standard error of zᵢ            σ √(A⁻¹)ᵢᵢ,    σ² = Σ w (y - z)² / (m - edof)

The second is the Bayesian error of Wahba (1983), which allows for the smoother's bias.
"""

from __future__ import annotations

from typing import NamedTuple

from ..backends.protocol import Request
from ..base.array_types import Array
from ..base.arrays import namespace
from .recipe import Recipe
from .stacking import adapted, blank_failures, given_lam, relative, stack_of
from .step import LIKE_Y, NUMBER, Batch, Step


class Freedom(NamedTuple):
    edof: Array


class Errors(NamedTuple):
    standard_error: Array


def effective_dof(recipe: Recipe) -> Step[Freedom]:
    return Step(recipe, _effective_dof, Freedom, {"edof": NUMBER})


def standard_error(recipe: Recipe) -> Step[Errors]:
    return Step(recipe, _standard_error, Errors, {"standard_error": LIKE_Y}, temporaries=4)


def _effective_dof(recipe: Recipe, batch: Batch) -> Freedom:
    stack = stack_of(recipe, batch)
    lam = relative(recipe, stack, given_lam(batch))
    stack = adapted(recipe, batch, stack, lam)
    found = batch.backend.sweep_banded(stack, lam[:, None], Request(leverage=True))
    return Freedom(blank_failures(stack, found["edof"]))


def _standard_error(recipe: Recipe, batch: Batch) -> Errors:
    xp, stack = namespace(batch.y), stack_of(recipe, batch)
    lam = relative(recipe, stack, given_lam(batch))
    stack = adapted(recipe, batch, stack, lam)
    found = batch.backend.variance(stack, lam)
    count = stack.survey.observed[:, None]
    spare = count - found["edof"]
    noise = found["rss"] / xp.where(spare > 1e-9 * count, spare, xp.nan)
    error = xp.sqrt(noise * found["variance"]) * stack.survey.scale[:, None]
    return Errors(xp.astype(recipe.abscissa.expand(blank_failures(stack, error)), batch.y.dtype))
