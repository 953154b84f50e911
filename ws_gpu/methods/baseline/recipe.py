"""The options of a baseline, and the λ that are tried."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...backends.stages import baseline
from ...base.abscissa import Abscissa
from ...base.array_types import Floats
from ...base.options import checked_options, one_of, option
from ..recipe import Recipe, Treatment

COLLABORATIVE = "collaborative"
METHODS = (*baseline.METHODS, COLLABORATIVE)
SIDES, WRITTEN = ("lower", "upper"), ("corrected", "baseline", "ratio")
GRID_STEP = math.sqrt(10)


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineTreatment(Treatment):
    method: str = option("arpls", one_of(METHODS))
    side: str = option("lower", one_of(SIDES))
    write: str = option("baseline", one_of(WRITTEN))

    def recipe(self, abscissa: Abscissa, lams: Floats | None, common_weight: float) -> Recipe:
        return BaselineRecipe(abscissa, lams, common_weight, **checked_options(self))


@dataclass(frozen=True, eq=False)
class BaselineRecipe(BaselineTreatment, Recipe):
    was_chosen: bool = False  # a given λ comes from an earlier choice, and not from the user

    @property
    def is_collaborative(self) -> bool:
        return self.method == COLLABORATIVE

    @property
    def scheme(self) -> baseline.Scheme:
        name = "arpls" if self.is_collaborative else self.method
        return baseline.Scheme(baseline.METHODS.index(name))

    @cached_property
    def grid(self) -> Floats:
        """Go in half decades from 0.1 to a straight line."""
        last = 4 * math.log10(max(self.abscissa.penalty.span, 4.0) / math.pi) + 1
        return 10 ** (np.arange(-2, math.ceil(2 * last) + 1) / 2)
