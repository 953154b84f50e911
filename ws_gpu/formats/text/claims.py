"""How strongly a table's first column and its header each look like x."""

from __future__ import annotations

import re
from enum import IntEnum

from ..evidence import is_count, is_ordered, is_regular
from ..names import Numbered, is_spectral_name
from .cells import Kind
from .table import Table
from .xcolumn import x_columns

MANY_COLUMNS = 24  # from which they are likelier points than series
FEW_COLUMNS = 8  # under which numbered columns are likelier series than points


class Claim(IntEnum):
    """How strongly a column or a header looks like x."""

    NONE = 0
    ORDER = 1  # it rises or falls, as serial numbers and sorted labels do
    AXIS = 2  # it has an axis' name or spacing
    SPECTRAL = 3  # its name or unit is spectral


def ordered_column(table: Table, run: Numbered | None) -> int | None:
    """Return the first column, outside the run, if it could be x."""
    if table.kinds[0] is Kind.TEXT or (run is not None and 0 in run.places):
        return None
    return 0 if table.kinds[0] is Kind.DATE or is_ordered(table.values(0), 0.9) else None


def claim_down(table: Table, run: Numbered) -> Claim:
    named = [k for k in x_columns(table, run.places) if k < run.places.start]
    is_wide = run.pattern == "#" and len(run.places) > table.height and not is_count(run.x)
    if named == [0] and is_wide and is_count(table.values(0)):  # the corner names the header
        return Claim.ORDER
    if any(is_spectral_name(table.name(k)) for k in named):
        return Claim.SPECTRAL
    if run.places.start > 1 and run.pattern == "#":  # the positions of a map
        return Claim.NONE
    if named or Kind.DATE in table.kinds[: run.places.start]:
        return Claim.AXIS
    if ordered_column(table, run) is None:
        return Claim.NONE
    if table.name(0) and len(run.places) >= max(table.height, MANY_COLUMNS):
        return Claim.ORDER  # a target, such as a concentration
    lead = table.values(0)
    return Claim.AXIS if not is_count(lead) and (is_regular(lead) or lead.size < 3) else Claim.ORDER


def claim_across(run: Numbered) -> Claim:
    is_few = len(run.places) < FEW_COLUMNS
    if run.units or (is_spectral_name(run.pattern) and run.is_physical):
        return Claim.AXIS if is_few else Claim.SPECTRAL  # a chromatogram has a few wavelengths
    if re.match(r"# ?[^\W\d]", run.pattern):  # in another unit, such as "10 mM"
        return Claim.NONE
    return Claim.AXIS if run.is_physical and (run.pattern == "#" or not is_few) else Claim.ORDER
