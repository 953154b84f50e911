"""`lam_profile`."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..engine.job import Means
from ..methods.recipe import Treatment
from ..methods.smoothing import profiling
from .call import opened


def lam_profile(
    y: AnyArray,
    lam: AnyArray,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    robust: bool = False,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> AnyArray:
    """Return the λ that `smooth(y, lam, adaptive=True)` uses at each point, in float64.

    It is shaped like y. A difference is penalised by the λ of its middle point, or by the mean of
    its middle two. The arguments are those of `smooth`.
    """
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        order,
        lam,
        exclude=exclude,
        treatment=Treatment(robust=robust, adaptive=True),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    with opened(arguments, needs_lam=True) as call:
        return call.wrap.numbers(call.map(profiling(call.recipe)).lam, "lam")
