"""Columns of numbers beside the spectra, which only their values tell from series."""

from __future__ import annotations

import numpy as np

from ..names import is_spectral_unit
from .cells import Kind
from .table import Table

_SHORTEST = 10  # rows
_COMPARED = 200  # rows
_ROUNDING = 1e-4  # of a line's range


def is_straight(table: Table, column: int, x: int) -> bool:
    """Tell an exact line in x that has no name but a unit, as the Hz and ppm of NMR have."""
    name = table.name(column)
    if (name and not is_spectral_unit(name)) or table.kinds[x] is not Kind.NUMBER:
        return False
    step = table.height // _COMPARED + 1
    own, other = table.values(x)[::step], table.values(column)[::step]
    if own.size < _SHORTEST:
        return False
    with np.errstate(all="ignore"):
        shares = [(values - values[0]) / (values[-1] - values[0]) for values in (own, other)]
        return bool(np.abs(shares[0] - shares[1]).max() < _ROUNDING)
