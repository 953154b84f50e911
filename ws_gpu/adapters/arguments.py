"""What a public function was called with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..base.array_types import AnyArray, Array
from ..engine.job import Means
from ..methods.recipe import Treatment

_UNTREATED, _USUAL_MEANS = Treatment(), Means()


@dataclass(frozen=True, eq=False)
class Arguments:
    """Fields have the public arguments' names. Adapters return a copy that holds plain arrays."""

    y: AnyArray
    axis: int | str = -1
    weights: AnyArray | None = None
    x: AnyArray | None = None
    order: int = 2
    lam: AnyArray | None = None
    lams: AnyArray | None = None
    at: AnyArray | None = None
    exclude: AnyArray | None = None
    out: AnyArray | None = None
    labels: AnyArray | None = None  # of the points: what `exclude` goes by if there is no x
    treatment: Treatment = _UNTREATED
    means: Means = _USUAL_MEANS
    allocate: Callable[[tuple[int, ...], str], Array] | None = None  # see `Job`
