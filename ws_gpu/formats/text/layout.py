"""What writing text needs of a table that was read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ...base.array_types import Indices
from .table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    header: list[list[str]]
    smoothed: Sequence[int]  # the columns that change
    # Returns (rows, those columns): each cell's place among all series end to end, or -1 if the
    # cell stays as it is.
    places: Callable[[], Indices]
    keys: Sequence[int] = ()  # the columns that tell series apart
    key_rows: Sequence[int] = ()  # a row of each group of series
    names: Sequence[str] = ()  # of the series within a group, if they are columns
    dates: Mapping[int, NDArray[Any]] = field(default_factory=dict)  # x, to be spelt anew
