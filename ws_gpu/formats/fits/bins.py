"""The energy of each channel, where a table beside the counts lists it, as OGIP's EBOUNDS does."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...base.array_types import Floats


class Energies(NamedTuple):
    x: Floats
    units: str
    table: str


def energies(hdus: Any, hdu: Any) -> Energies | None:
    """Return the bins' centres. Such a file's WCS often describes only the first bin."""
    names = (hdu.header.get("BANDSHDU"), "EBOUNDS", "ENERGIES")
    tables = (t for name in names for t in hdus if t.name == name and "TFIELDS" in t.header)
    for table in tables:
        columns = {name.upper(): name for name in table.columns.names}
        wanted = ("E_MIN", "E_MAX") if "E_MIN" in columns else ("ENERGY", "ENERGY")
        if set(wanted) <= set(columns):
            low, high = (np.array(table.data[columns[name]], float).ravel() for name in wanted)
            is_geometric = (low > 0).all() and np.allclose(high / low, high[:1] / low[:1], 1e-3)
            centres = np.sqrt(low * high) if is_geometric else (low + high) / 2
            return Energies(centres, table.columns[columns[wanted[0]]].unit or "", table.name)
    return None
