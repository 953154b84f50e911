"""A call's arguments once they are checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._abscissa import Abscissa, Penalty
from ._arrays import Array, Floats

_BOTTOM = -2.0  # log10 of the default grid's first λ
CONDITION_LIMIT = 1e22  # of λ · 4ᵈ, past which a solver that works on the values has no digits left


def default_grid(penalty: Penalty) -> Floats:
    """Return λ over the mean weight, from almost no smoothing to almost a polynomial."""
    order, step = penalty.order, 0.1 * penalty.order
    top = 2 * order * math.log10(max(penalty.span, 1.0) / math.pi)
    highest = math.floor((math.log10(CONDITION_LIMIT / 4**order) - _BOTTOM) / step)
    steps = max(2, min(round((top - _BOTTOM) / step), highest))
    return 10.0 ** (_BOTTOM + step * np.arange(steps + 1))


@dataclass(frozen=True, eq=False)
class Recipe:
    """How each series is treated."""

    abscissa: Abscissa
    method: str = "scurve"
    lams: Floats | None = None  # the user's grid
    guard: bool = True
    robust: bool = False
    solver: str = "auto"
    common_weight: float = 1.0  # the value of all weights, if they have only one
    noise: Floats | None = None  # the noise's power spectrum, for a method that learns it

    @cached_property
    def grid(self) -> Floats:
        return default_grid(self.abscissa.penalty) if self.lams is None else self.lams


@dataclass(frozen=True, eq=False)
class Job:
    """The data, and the means to work on it."""

    y: Array
    axis: int
    weights: Array | None  # has y's dimensions, each of y's size or of 1
    lam: Array | None  # likewise, with size 1 along `axis`
    recipe: Recipe
    backend: str | None
    workers: int | None
    memory: int | None
    progress: bool
    out: Array | None = None
    x: Array | None = None  # as it was given, for pictures
    allocate: Callable[[tuple[int, ...], Any], Array] | None = (
        None  # for results too large for memory
    )

    @property
    def length(self) -> int:
        return int(self.y.shape[self.axis])

    @property
    def series_shape(self) -> tuple[int, ...]:
        return tuple(size for dim, size in enumerate(self.y.shape) if dim != self.axis)

    @property
    def dtype(self) -> str:
        """The name of the smooth's dtype."""
        dtype = self.y.dtype
        single = (
            dtype.char == "f" if isinstance(dtype, np.dtype) else str(dtype).endswith("float32")
        )
        return "float32" if single else "float64"
