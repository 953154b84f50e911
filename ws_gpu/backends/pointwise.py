"""Operations beyond arithmetic, for equations that serve arrays and SIMD registers alike.

These are the versions for arrays. `cpu/simd.py` teaches numba the same names.
"""

from __future__ import annotations

from ..base.arrays import namespace
from .recurrence import Value


def larger(value: Value, floor: Value) -> Value:
    """Return the larger of the two, and `floor` for a NaN."""
    return namespace(value).where(floor < value, value, floor)


def smaller(value: Value, ceiling: Value) -> Value:
    """Return the smaller of the two, and `ceiling` for a NaN."""
    return namespace(value).where(value < ceiling, value, ceiling)


def root(value: Value) -> Value:
    return namespace(value).sqrt(value)
