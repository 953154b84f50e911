"""`effective_dof`."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..engine.job import Means
from ..methods import uncertainty
from ..methods.recipe import Treatment
from .call import opened


def effective_dof(
    y: AnyArray,
    lam: AnyArray,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    robust: bool = False,
    adaptive: bool = False,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> AnyArray:
    """Return the trace of each series' hat matrix. The arguments are those of `smooth`."""
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        order,
        lam,
        exclude=exclude,
        treatment=Treatment(robust=robust, adaptive=adaptive),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    with opened(arguments, needs_lam=True) as call:
        return call.per_series(
            call.map(uncertainty.effective_dof(call.recipe)).edof, "effective_dof"
        )
