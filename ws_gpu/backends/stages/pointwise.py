"""Operations beyond arithmetic, for equations that serve arrays and SIMD registers alike.

These are the versions for arrays. `cpu/simd.py` teaches numba the same names.
"""

from __future__ import annotations

from ...base.arrays import namespace
from .recurrence import Value

EXPONENT_LIMIT = 50.0


def larger(value: Value, floor: Value) -> Value:
    """Return the larger of the two, and `floor` for a NaN."""
    return namespace(value).where(floor < value, value, floor)


def smaller(value: Value, ceiling: Value) -> Value:
    """Return the smaller of the two, and `ceiling` for a NaN."""
    return namespace(value).where(value < ceiling, value, ceiling)


def root(value: Value) -> Value:
    return namespace(value).sqrt(value)


def exponential(value: Value) -> Value:
    """Return exp of the value, once that is clipped to ±`EXPONENT_LIMIT`."""
    return namespace(value).exp(smaller(larger(value, -EXPONENT_LIMIT), EXPONENT_LIMIT))


def if_less(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    """Return `then` where left < right, and `otherwise` elsewhere, NaN included."""
    xp = namespace(left)
    return xp.where(left < right, then + xp.zeros_like(left), otherwise)
