"""Spectral entropy, in any array namespace."""

from __future__ import annotations

from .array_types import Array
from .arrays import namespace, rfft


def entropy_of_power(power: Array) -> Array:
    """Return -Σ p ln p along the last axis, where p is the power over its sum; 0 for no power."""
    xp = namespace(power)
    total = xp.sum(power, axis=-1, keepdims=True)
    share = power / xp.where(total > 0, total, 1.0)
    return 0.0 - xp.sum(share * xp.log(xp.where(share > 0, share, 1.0)), axis=-1)


def power_spectrum(values: Array) -> Array:
    xp = namespace(values)
    spectrum = rfft(values)
    return xp.real(spectrum) ** 2 + xp.imag(spectrum) ** 2


def entropy_of_series(values: Array) -> Array:
    """Return the spectral entropy of finite float64 rows, whatever their magnitude."""
    xp = namespace(values)
    peak = xp.max(xp.abs(values), axis=-1, keepdims=True)
    return entropy_of_power(power_spectrum(values / xp.where(peak > 0, peak, 1.0)))
