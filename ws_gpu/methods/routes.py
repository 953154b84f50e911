"""Sweep a grid of λ by the quicker of two routes, which give the same statistics.

Equal weights on an even axis have a closed form (`stages.fourier`). Any other series needs a
banded solve for each λ (`stages.recurrence`).
"""

from __future__ import annotations

from ..backends.protocol import Backend, Request, Stack, Statistics, Survey
from ..backends.stages.fourier import fourier_plan
from ..base.array_types import Array, Floats
from ..base.arrays import beside, namespace, replace_rows
from ..base.fusion import elementwise
from .recipe import CONDITION_LIMIT, Recipe

SWEPT = (1e-10, 1e60)  # outside this range of λ over the mean weight, no statistic changes


def sweep(
    backend: Backend,
    recipe: Recipe,
    stack: Stack,
    grid: Floats,
    lams: Array,
    request: Request,
) -> Statistics:
    """Take the closed form for the series that it serves, and stacked systems for the rest.

    `lams` is `grid` on the device, in each series' own units.
    """
    xp, penalty = namespace(stack.y), stack.penalty
    grid = grid if recipe.lams is None else grid / recipe.common_weight
    eligible = recipe.solver == "auto" and penalty.steps is None and not request.press
    uniform = stack.survey.uniform
    if recipe.lams is not None:
        uniform = xp.where(stack.survey.unit == recipe.common_weight, uniform, 0.0)
        eligible &= SWEPT[0] <= grid[0] and grid[-1] <= CONDITION_LIMIT / 4**penalty.order
    if not eligible or penalty.length <= 2 * penalty.order + 1:
        return backend.sweep_banded(stack, lams, request)
    banded = _needs_solves(uniform, stack.survey.observed, penalty.order)
    others = backend.positions(banded)
    if others.shape[0] == stack.y.shape[0]:
        return backend.sweep_banded(stack, lams, request)

    found = backend.sweep_fourier(stack, fourier_plan(penalty.length, penalty.order, grid), request)
    if request.leverage:  # these do not depend on the values, so one blank series gives them
        ones = xp.ones_like(stack.survey.unit[:1])
        survey = Survey(ones * penalty.length, ones, ones, ones * 0.0, ones)
        blank = Stack(xp.zeros_like(stack.y[:1, :]), None, penalty, survey)
        common = backend.sweep_banded(blank, beside(grid, ones)[None, :], Request(leverage=True))
        found |= {
            name: xp.broadcast_to(common[name], found["rss"].shape) for name in ("edof", "log_det")
        }
    if others.shape[0]:
        lams = lams if lams.shape[0] == 1 else xp.take(lams, others, axis=0)
        rest = backend.sweep_banded(stack.rows(others), lams, request)
        found = {
            name: replace_rows(found[name], others, rest[name]) for name in found if name in rest
        }
    return found


@elementwise
def _needs_solves(uniform: Array, observed: Array, order: int) -> Array:
    return (uniform < 1) & (observed >= order)
