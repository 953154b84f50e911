"""Check `at` and `derivative` against x, and work out the stencils that give them."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from ..base.stencils import Stencils, stencils
from ..methods.recipe import Recipe
from . import checks


def stencils_for(recipe: Recipe, x: NDArray[Any] | None, length: int, at: Any) -> Stencils | None:
    if recipe.derivative >= recipe.order:
        raise ValueError(
            f"derivative={recipe.derivative} needs an order of at least {recipe.derivative + 1}, "
            f"but order is {recipe.order}, which would flatten that derivative; raise order"
        )
    if at is None and not recipe.derivative:
        return None
    x = np.arange(length) if x is None else x
    targets = None if at is None else from_start(checks.targets(at, x), x)
    found = stencils(from_start(x, x), recipe.abscissa, targets, recipe.derivative)
    if at is not None and np.isnan(found.coefficients[0]).all():
        warnings.warn(
            f"all of at lies outside the points, which run from {x.min()} to {x.max()}, so the "
            "result is NaN; give it in the units of x, and pass x if y has no labels",
            RuntimeWarning,
            stacklevel=1,  # so that a loop over series hears it once
        )
    return found


def from_start(positions: NDArray[Any], x: NDArray[Any]) -> Floats:
    """Subtract first: nanosecond time stamps do not fit float64."""
    if x.dtype.kind in "mM":
        return np.asarray((positions - x.min()) / np.timedelta64(1, "D"))
    if positions.dtype.kind == x.dtype.kind == "i":
        return np.asarray(positions.astype(np.int64) - x.min(), float)
    return np.asarray(positions.astype(float) - float(x.min()))
