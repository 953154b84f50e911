"""`standard_error`."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.array_types import AnyArray
from ..methods import uncertainty
from .call import opened


def standard_error(
    y: AnyArray,
    lam: AnyArray,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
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
    with opened(locals(), needs_lam=True) as call:
        return call.wrap.errors(call.map(uncertainty.standard_error(call.recipe)).standard_error)
