"""Tell the series that hold data from those that only frame them.

A live series has two different observed values. A frame of NaN, of zeros, of any fill value or of
zero weights has not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..base.array_types import Array
from ..base.arrays import namespace
from .recipe import Recipe
from .step import STATUS, Batch, Step


class Live(NamedTuple):
    marks: Array


def is_live(y: Array, weights: Array | None) -> Array:
    xp = namespace(y)
    present = xp.isfinite(y) if weights is None else xp.isfinite(y) & (weights > 0)
    highest = xp.max(xp.where(present, y, -math.inf), axis=1)
    return highest > xp.min(xp.where(present, y, math.inf), axis=1)


def marking_live(recipe: Recipe) -> Step[Live]:
    return Step(recipe, _mark, Live, {"marks": STATUS}, temporaries=2)


def _mark(_: Recipe, batch: Batch) -> Live:
    xp = namespace(batch.y)
    return Live(xp.astype(is_live(batch.y, batch.weights), xp.uint8))
