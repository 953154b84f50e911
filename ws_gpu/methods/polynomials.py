"""Recognise series that leave no λ to choose: polynomials of a degree below the order.

Dy = 0 for those, so every λ returns y itself, and the residual is nothing but rounding.
"""

from __future__ import annotations

import numpy as np

from ..backends.protocol import Backend, Request, Stack
from ..base.array_types import Array
from ..base.arrays import beside, namespace, replace_rows
from ..base.fusion import elementwise
from .stacking import SOLVED

_EPSILON = 2.0**-52


def confirm(backend: Backend, stack: Stack, suspect: Array, least_rss: Array) -> Array:
    """Mark the suspects that a polynomial below the order fits to within their rounding."""
    rows = backend.positions(suspect)
    if not rows.shape[0]:
        return suspect
    stiffest = beside(np.full((1, 1), SOLVED[1]), least_rss)
    rss = backend.sweep_banded(stack.rows(rows), stiffest, Request(leverage=True))["rss"][:, 0]
    return fits_exactly(stack, replace_rows(least_rss, rows, rss))


def fits_exactly(stack: Stack, rss: Array) -> Array:
    """Mark where this residual is only rounding. At a small λ that makes a series a suspect."""
    survey, n, order = stack.survey, stack.penalty.length, stack.penalty.order
    rounding = 2.0**-24 if stack.y.dtype == namespace(rss).float32 else 4 * _EPSILON
    return _within_rounding(rss, survey.observed, survey.centre, survey.scale, rounding, n, order)


@elementwise
def _within_rounding(
    rss: Array, observed: Array, centre: Array, scale: Array, rounding: float, n: int, order: int
) -> Array:
    slack = rounding * (namespace(rss).abs(centre) / scale + 1) + n * _EPSILON
    return (rss <= observed * slack**2) & (observed > order + 1)
