"""The options that decide a result, and the grid of λ that follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..backends import SOLVERS
from ..base.abscissa import Abscissa, Penalty
from ..base.array_types import Floats
from ..base.options import checked_options, flag, integer, one_of, option
from ..base.stencils import Stencils
from .selectors import SELECTORS
from .selectors.base import Selector

_BOTTOM = -2.0  # log10 of the default grid's first λ
CONDITION_LIMIT = 1e22  # of λ · 4ᵈ, past which a solver that works on the values has no digits left


def default_grid(penalty: Penalty) -> Floats:
    """Return λ over the mean weight, from almost no smoothing to almost a polynomial.

    The smoother halves a wave of angular frequency ω where λ ω²ᵈ = 1. The top of the grid does that
    to the longest half-wave that fits the series, ω = π / span.
    """
    order, step = penalty.order, 0.1 * penalty.order
    top = 2 * order * math.log10(max(penalty.span, 1.0) / math.pi)
    highest = math.floor((math.log10(CONDITION_LIMIT / 4**order) - _BOTTOM) / step)
    steps = max(2, min(round((top - _BOTTOM) / step), highest))
    return 10.0 ** (_BOTTOM + step * np.arange(steps + 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Treatment:
    """The options that decide a result. Each takes the public argument of the same name."""

    derivative: int = option(0, partial(integer, low=0))
    max_gap: int | None = option(None, partial(integer, low=0))
    method: str = option("scurve", one_of(SELECTORS))
    guard: bool = option(True, flag)
    shared: bool = option(False, flag)
    robust: bool = option(False, flag)
    adaptive: bool = option(False, flag)
    spatial: bool = option(False, flag)
    solver: str = option("auto", one_of(SOLVERS))

    def recipe(self, abscissa: Abscissa, lams: Floats | None, common_weight: float) -> Recipe:
        return Recipe(abscissa, lams, common_weight, **checked_options(self))


@dataclass(frozen=True, eq=False)
class Recipe(Treatment):
    """A checked treatment, and what follows from the series' x."""

    abscissa: Abscissa  # from x and the order
    lams: Floats | None = None  # the user's grid
    common_weight: float = 1.0  # the value of all weights, if they have only one
    stencils: Stencils | None = None  # from `at` and `derivative`

    @property
    def order(self) -> int:
        return self.abscissa.penalty.order

    @property
    def selector(self) -> Selector:
        return SELECTORS[self.method]

    @property
    def width(self) -> int | None:
        """The length of the smooth, or None for y's."""
        return None if self.stencils is None else len(self.stencils)

    @cached_property
    def grid(self) -> Floats:
        return default_grid(self.abscissa.penalty) if self.lams is None else self.lams
