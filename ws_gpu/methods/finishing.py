"""From the smooth at the distinct points to the result: its derivative, its positions, its gaps."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.abscissa import Penalty, observed
from ..base.array_types import Array, Floats
from ..base.arrays import beside, namespace
from ..base.fusion import running_max
from ..base.stencils import applied, columns_of
from .recipe import Recipe
from .step import Batch

_AROUND = 9  # steps, whose median is the usual one there


class Gaps(NamedTuple):
    """For each point, the `_slots` of the nearest observed ones, which may both be itself."""

    before: Array
    after: Array


def gaps_in(recipe: Recipe, batch: Batch) -> Gaps | None:
    """Return what `max_gap` goes by. A spike is no gap: it was observed."""
    if recipe.max_gap is None:
        return None
    present = observed(*recipe.abscissa.merge(batch.y, batch.weights))[1] > 0
    xp, slots = namespace(present), _slots(recipe.abscissa.penalty)
    own = beside(slots, present)
    backwards = xp.flip(xp.where(present, -own, -float(slots[-1] + 1)), axis=1)
    before = running_max(xp.where(present, own, -1.0))
    return Gaps(before, -xp.flip(running_max(backwards), axis=1))


@lru_cache(2)
def _slots(penalty: Penalty) -> Floats:
    """Number the points as if each hole in x were filled at the step that is usual around it."""
    steps = np.diff(penalty.positions)
    if penalty.steps is not None:
        padded = np.pad(steps, _AROUND // 2, mode="reflect")
        steps = steps / np.median(np.lib.stride_tricks.sliding_window_view(padded, _AROUND), axis=1)
    return np.concatenate([[0.0], np.cumsum(np.maximum(np.round(steps), 1.0))])


def finished(recipe: Recipe, z: Array, gaps: Gaps | None) -> Array:
    stencils = recipe.stencils
    if stencils is not None:
        z = applied(stencils, z, recipe.derivative)
    if stencils is not None and gaps is not None:
        gaps = Gaps(*map(columns_of, gaps, stencils.flanks))
    if gaps is not None:
        z = namespace(z).where(gaps.after - gaps.before - 1 > recipe.max_gap, math.nan, z)
    return recipe.abscissa.expand(z) if stencils is None else z
