"""Tables with wavelengths both down and across, as excitation-emission matrices have."""

from __future__ import annotations

import numpy as np

from ..evidence import is_regular
from ..model import Caution
from ..names import Numbered, is_spectral_name, is_time_name
from .cells import Kind
from .table import Table

_LIGHT = (180, 1700)  # nm, which fluorimeters cover
_FEWEST = 8  # wavelengths each way
_FINER = 1.5  # times


def is_excitation_emission(table: Table, run: Numbered) -> bool:
    """Tell two scales of wavelength that overlap, where no name says which is meant."""
    if run.places.start != 1 or table.kinds[0] is not Kind.NUMBER or run.x.dtype.kind != "f":
        return False
    if run.pattern != "#" or is_spectral_name(table.name(0)) or is_time_name(table.name(0)):
        return False
    scales = table.values(0), run.x
    if not all(x.size >= _FEWEST and np.isfinite(x).all() and is_regular(x) for x in scales):
        return False
    lows, highs = sorted(x.min() for x in scales), sorted(x.max() for x in scales)
    return bool(_LIGHT[0] <= lows[0] and lows[1] < highs[0] and highs[1] <= _LIGHT[1])


def emission_axis(table: Table, run: Numbered) -> int | None:
    """Return the value of --axis for the emission, if it shows by its finer steps."""
    if not is_excitation_emission(table, run):
        return None
    down, across = (np.ptp(x) / (x.size - 1) for x in (table.values(0), run.x))
    return 0 if across > _FINER * down else 1 if down > _FINER * across else None


def both_ways(table: Table, run: Numbered, is_down: bool) -> Caution:
    down, across = (f"{x[0]:g} to {x[-1]:g}" for x in (table.values(0), run.x))
    down, across = f"down the columns ({down})", f"along the rows ({across})"
    taken, other = (down, across) if is_down else (across, down)
    return Caution(
        f"wavelengths run both ways, as for excitation and emission; the spectra are read {taken}, "
        f"and --axis {int(is_down)} reads them {other}"
    )
