"""`sweep`."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import Arguments
from ..base.array_types import AnyArray, Array, Floats
from ..base.arrays import beside, is_lazy, namespace
from ..engine.job import Means
from ..methods.recipe import Treatment
from ..methods.selectors.base import candidates
from ..methods.tracing import tracing
from .call import opened
from .closeups import SweepPicture
from .pooling import pooled
from .results import Sweep


def sweep(
    y: AnyArray,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    method: str = "scurve",
    lams: AnyArray | None = None,
    guard: bool = True,
    shared: bool = False,
    robust: bool = False,
    adaptive: bool = False,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    solver: str = "auto",
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Sweep:
    """Return the curves from which `smooth` chooses λ. The arguments are those of `smooth`.

    `adaptive` changes no curve, but `Sweep.plot` then draws the adaptive smooth and its λ.
    """
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        order,
        lams=lams,
        exclude=exclude,
        treatment=Treatment(
            method=method,
            guard=guard,
            shared=shared,
            robust=robust,
            adaptive=adaptive,
            solver=solver,
        ),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    with opened(arguments) as call:
        found = call.map(tracing(call.recipe, weighted=call.job.weights is not None), pooled(call))
        call.warn_of_failures(found.status)

        def curves(values: Array, along: str) -> AnyArray:
            return call.wrap.curves(namespace(values).moveaxis(values, call.job.axis, -1), along)

        def grid(own: Array | None, common: Floats, along: str) -> AnyArray:
            if own is not None:
                return curves(own, along)
            return call.wrap.curves(
                common if is_lazy(found.lam) else beside(common, found.lam), along
            )

        recipe = call.recipe
        return Sweep(
            lams=grid(found.lams, recipe.grid.copy(), "lams"),
            candidates=grid(
                found.candidates, candidates(recipe.selector, recipe.grid), "candidates"
            ),
            score=curves(found.score, "candidates"),
            lam=call.per_series(found.lam, "lam"),
            status=call.per_series(found.status, "status"),
            residual_entropy=curves(found.residual_entropy, "lams"),
            roughness_entropy=curves(found.roughness_entropy, "lams"),
            method=method,
            _draw=SweepPicture(call.unwrapped(), found.lam, found.status),
        )
