"""Launch the kernel of adaptive.cu: in float32, and in float64 where that will not do.

The profile is only a choice of λ, and the smooth for it is always solved in float64. A series
whose values need more digits than float32 has is adapted in float64 too, so that its result agrees
with the CPU's to as many.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...base.abscissa import Penalty
from ...base.array_types import AnyArray
from ..stages.adaptive import numbers_per_point, stiffest, tuning
from .banded import Systems

_MOST_LAM, _MOST_ORDER = 1e25, 4  # float32's range


class Limits(NamedTuple):
    """The struct of this name in adaptive.cu, in a series' own units."""

    # Where the smooth averages over L points, rounding builds up as L, and the noise falls as √L.
    # So the noise must exceed this times L^1.5, or rounding would pass for bias. L counts as 64
    # at least, for the rounding of the values themselves.
    rounding: float = 2.0**-24
    least_weight: float = 1e-12
    least_lam: float = 1e-7  # variances go as 1 / λ, and could overflow in a gap
    most_lam: float = _MOST_LAM


def may_be_single(penalty: Penalty) -> bool:
    return penalty.order <= _MOST_ORDER and stiffest(penalty) <= _MOST_LAM


def passes(order: int) -> int:
    rule = tuning(order)
    return 8 + 2 * rule.level_passes + 6 * rule.rounds


def adapt(systems: Systems) -> tuple[AnyArray, AnyArray]:
    """Return the profile, and marks for the series that it gave up on."""
    batch, order = systems.batch, systems.order
    out, given_up = systems.cupy.empty(batch.y.shape), systems.cupy.empty(batch.series, bool)
    systems.launch(
        "adaptive.cu",
        "adapt",
        table=math.ceil(batch.n * numbers_per_point(order) * systems.real.itemsize / 8),
        passes=passes(order),
        rule=tuning(order),
        limits=Limits(),
        stiffest=stiffest(systems.stack.penalty),
        out=out,
        given_up=given_up,
    )
    return out.T, given_up  # the solve that follows wants it this way round
