"""`spectral_entropy`."""

from __future__ import annotations

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..methods import entropy
from .call import opened


def spectral_entropy(y: AnyArray, axis: int | str = -1) -> AnyArray:
    """Return -Σ p ln p for each series, where p is |rfft(y)|² over its sum.

    The spectrum is one-sided, with its mean included and no window. A series of zeros gives 0,
    and one with missing values gives NaN.
    """
    with opened(Arguments(y, axis)) as call:
        found = call.map(entropy.spectral_entropy(call.recipe))
        return call.per_series(found.entropy, "spectral_entropy")
