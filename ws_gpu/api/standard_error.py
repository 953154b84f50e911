"""`standard_error`."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..engine.job import Means
from ..methods import uncertainty
from ..methods.recipe import Treatment
from .call import opened


def standard_error(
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
    """Return the smooth's pointwise standard error, shaped like y.

    It is the Bayesian one, σ · √diag (W + λDᵀD)⁻¹, which allows for the smoother's bias.
    σ² is Σ w (y - z)² over the observed points less `effective_dof`; the noise is taken to be
    uncorrelated. The arguments are those of `smooth`.
    """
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
        return call.wrap.errors(call.map(uncertainty.standard_error(call.recipe)).standard_error)
