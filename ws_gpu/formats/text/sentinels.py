"""Numbers that stand for a missing value."""

from __future__ import annotations

import re

import numpy as np

from ...base.array_types import Floats

_HUGE, _APART = 1e20, 1e8  # as large as climate models' marker, and this far above all the rest
_NINES = re.compile(r"-999+\.(0|9+)")


def blank_out(values: Floats) -> list[str]:
    """Put NaN in their place, and say which they were. Each must lie far from all other values."""
    found = []
    for extreme, sign in ((np.fmax, 1), (np.fmin, -1), (np.fmin, -1)):
        value = float(extreme.reduce(values, axis=None))
        is_huge = sign * value >= _HUGE
        if not (is_huge or _NINES.fullmatch(repr(value))):
            continue
        rest = (
            (values != value) & (np.abs(values) < np.inf)
            if not is_huge
            else (values > -_HUGE) & (values < _HUGE)
        )
        if not rest.any():
            continue
        low, high = values.min(where=rest, initial=np.inf), values.max(where=rest, initial=-np.inf)
        # Luminosities and densities are huge too, but they vary.
        is_alone = not is_huge or np.unique(values[~rest & ~np.isnan(values)]).size <= 2
        if is_alone and (0 < max(-low, high) < abs(value) / _APART if is_huge else low > value / 2):
            values[values == value] = np.nan
            found.append(f"{value:g} taken for a missing value")
    return found
