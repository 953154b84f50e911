"""What a method hands to an engine, and what the engine gives it to work on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..backends.protocol import Backend
from ..backends.stages.adaptive import numbers_per_point
from ..base.array_types import Array, Floats, Indices
from ..base.arrays import namespace
from ..base.tiles import Picture
from . import derivatives
from .baseline.filter import Filter
from .denoising.common import Common
from .denoising.neighbours.record import Neighbours
from .denoising.scale import Scale
from .despiking.record import Fates
from .recipe import Recipe

Record = TypeVar("Record")


class Sample(NamedTuple):
    """Some series of a cube, as rows on the host."""

    y: Floats
    weights: Floats  # all 1 if the call has none


class Drawn(NamedTuple):
    """A sample of the live series."""

    sample: Sample
    positions: Indices  # into y, as (series, dimensions), with 0 along the axis
    among: int  # about how many there are in all


@dataclass(frozen=True, eq=False)
class Learnt:
    """What was pooled over all series before a step runs. It is small, and on the host."""

    noise: Floats | None = None  # from the selector's `learn`
    shared_lam: float | None = None
    shared_status: int = 0
    usual_agreement: float | None = None  # see `doubting`
    common: Common | None = None  # for denoising
    scale: Scale | None = None  # on which `common` and `neighbours` were learnt, if not y's own
    declined: str = ""  # why there is no `common`
    neighbours: Neighbours | None = None  # for denoising a map
    ceiling: Floats | None = None  # for despiking: see `lines.ceilings`
    usual_heights: Floats | None = None  # likewise: see `features`
    fates: Fates | None = None
    filter: Filter | None = None  # for a collaborative baseline


class Batch(NamedTuple):
    """Some series as rows, where the back end computes."""

    backend: Backend
    y: Array  # (series, n), float32 or float64; not finite where missing
    weights: Array | None  # (series or 1, n)
    lam: Array | None  # (series or 1, 1), if the user gave it
    target: Array | None  # where the step's first field is bound for, if it may be written directly
    learnt: Learnt
    extra: Array | None = None  # (series, width): an earlier step's interim field
    picture: Picture | None = None  # for a step that has a reach

    def rows(self, chosen: slice | Array) -> Batch:
        """Return y and the weights of the series in a slice, or at an array of indices."""

        def select(array: Array) -> Array:
            if isinstance(chosen, slice):
                return array[chosen, ...]
            return namespace(array).take(array, chosen, axis=0)

        weights = self.weights
        weights = weights if weights is None or weights.shape[0] == 1 else select(weights)
        return Batch(self.backend, select(self.y), weights, None, None, self.learnt)


class Field(NamedTuple):
    """The layout of one result."""

    dtype: str | None  # None is that of the smooth
    width: int | None = 1  # its size for each series; None is y's length
    is_interim: bool = False  # only a later step reads it, so it may stay on a GPU or go to disk


LIKE_Y, NUMBER, STATUS = Field(None, None), Field("float64"), Field("uint8")


@dataclass(frozen=True, eq=False)
class Step(Generic[Record]):
    """One pass over all series.

    `compute` returns a `record` whose arrays are (series,) or (series, width). The engine returns
    another, whose arrays have y's dimensions.
    """

    recipe: Recipe
    compute: Callable[[Recipe, Batch], Record]
    record: type[Record]
    fields: Mapping[str, Field]  # by the record's names; the first is the one that `out` takes
    sweeps: bool = False  # it tries a grid of λ
    closed_form: bool = False  # it does so with no solve for each λ, whatever the weights
    temporaries: int = 0  # float64 arrays of the batch's size, beyond input and output
    kept_per_point: int = 0  # the float64 that a kernel of its own keeps for each point
    # On a map, the pixels on each side that a result depends on. A batch is then a tile with that
    # margin, and `compute` returns the rows of `Picture.inner`.
    reach: int = 0

    def kernel_numbers(self, length: int) -> int:
        """Return the float64 that its kernels keep for one series, beyond a plain solve's."""
        adapting = self.recipe.adaptive * numbers_per_point(self.recipe.order)
        return (adapting + self.kept_per_point) * length

    def bytes_per_series(self, length: int, itemsize: int, weighted: bool) -> int:
        """Return what the step may hold at once. `itemsize` is y's. Tests check the peak."""
        recipe = self.recipe
        copies = self.temporaries + 4 * recipe.robust + 2 * recipe.adaptive
        copies += 4 * (self.sweeps and weighted)
        copies += 0 if recipe.abscissa.sorter is None else 10
        copies += 7 * (recipe.max_gap is not None)
        finishing = 0 if recipe.width is None else 3 * length + 7 * recipe.width
        numbers = copies * length + finishing + 48 + (32 * recipe.grid.size if self.sweeps else 0)
        if self.sweeps and derivatives.applies_to(recipe):
            numbers += 9 * length + derivatives.NUMBERS_PER_SERIES
        return 8 * numbers + 7 * self.sweeps * itemsize * length  # those of `evening` are like y
