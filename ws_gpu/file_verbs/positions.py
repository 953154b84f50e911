"""Bring `at` and `exclude` into the units of a file's x, and to its origin of time."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..adapters.carriers import Peeled, peel
from ..adapters.ranges import ends_of
from ..adapters.times import as_numpy_times
from ..base.arrays import to_host
from ..base.optional import require
from ..base.units import size_of
from ..formats import Options, Source, opened

_SINCE, _DAY = " since ", 86400.0


class Positions(NamedTuple):
    """Values of x, with the attributes that CF gives them."""

    values: NDArray[Any]
    units: str = ""
    calendar: str = ""

    @property
    def are_counted_times(self) -> bool:
        return _SINCE in self.units and self.values.dtype.kind in "iuf"


def positions_in(path: Any) -> Positions:
    """Return a file's x, for `at`."""
    with opened(path, Options()) as source:
        if source.common_x is None:
            raise ValueError(f"{path} has no x that all its series share")
        return (x := _of(source))._replace(values=np.array(x.values))


def at_on(source: Source, at: Any, use_x: bool) -> NDArray[Any]:
    if not isinstance(at, Positions):
        peeled = peel("at", at)
        units = getattr(at, "attrs", {}).get("units", "") if peeled.unit is None else peeled.unit
        at = Positions(to_host(as_numpy_times(peeled.values)), str(units))
    return _converted("at", at, _of(source)) if use_x else at.values


def exclude_on(source: Source, exclude: Any) -> NDArray[Any]:
    """Return the ranges as rows."""
    x = _of(source)
    are_dates = x.are_counted_times or x.values.dtype.kind == "M"
    unit = _unit_in(exclude)
    ends = ends_of(exclude, Peeled(np.zeros(1, "M8[D]") if are_dates else None, unit))
    given = Positions(np.asarray(ends), "" if unit is None else str(unit))
    return _converted("exclude", given, x).reshape(-1, 2)


def _unit_in(nested: Any) -> Any:
    """Return the unit of the first quantity."""
    while isinstance(nested, list | tuple) and nested:
        nested = nested[0]
    return peel("exclude", nested).unit


def days_per_unit(source: Source) -> float | None:
    """Return the length of x's unit in days, if x counts the time since a date."""
    x = _of(source)
    size = size_of(x.units.partition(_SINCE)[0]) if x.are_counted_times else None
    return None if size is None or size[0] != "time" else size[1] / _DAY


def _of(source: Source) -> Positions:
    if source.x is None:
        return Positions(np.empty(0))
    values = np.empty(0, source.x.data.dtype) if source.has_own_x else np.asarray(source.x.data)
    return Positions(values, source.x.text("units"), source.x.text("calendar"))


def _converted(name: str, given: Positions, x: Positions) -> NDArray[Any]:
    """Numbers that have no unit are taken to have x's."""
    if given[1:] == x[1:] and given.values.dtype.kind != "M":
        return given.values
    if given.are_counted_times or given.values.dtype.kind == "M":
        return _times(name, given, x)
    if not (given.units and x.units) or given.values.dtype.kind not in "iuf":
        return given.values
    own, wanted = size_of(given.units), size_of(x.units.partition(_SINCE)[0])
    if own is None or wanted is None:
        if given.units.lower() != x.units.lower():
            warnings.warn(
                f"{name} is in {given.units} and x in {x.units}; they were taken for the same unit",
                RuntimeWarning,
                stacklevel=1,
            )
        return given.values
    if own[0] != wanted[0]:
        raise ValueError(f"{name} is in {given.units}, but x is in {x.units}; convert {name}")
    return given.values if own == wanted else given.values.astype(float) * (own[1] / wanted[1])


def _times(name: str, given: Positions, x: Positions) -> NDArray[Any]:
    if not (given.are_counted_times or x.are_counted_times):
        return given.values
    if not (x.are_counted_times or x.values.dtype.kind == "M"):
        raise ValueError("the positions are dates, but the file's x is not; give numbers")
    cftime, calendar = require("cftime", "io"), x.calendar or "standard"
    if given.are_counted_times:
        moments = cftime.num2date(given.values, given.units, given.calendar or "standard")
    else:
        moments = given.values.astype("M8[us]").tolist()
    if not x.are_counted_times:
        return np.array([moment.isoformat() for moment in moments], "M8[us]")
    # The same date in x's calendar, which may have no leap days.
    parts = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    dates = []
    for moment in moments:
        try:
            dates.append(cftime.datetime(*(getattr(moment, p) for p in parts), calendar=calendar))
        except ValueError as error:
            raise ValueError(
                f"{name} holds {moment.isoformat()[:10]}, which the file's {calendar} calendar "
                "lacks; give a day that it has"
            ) from error
    return np.asarray(cftime.date2num(dates, x.units, calendar), float)
