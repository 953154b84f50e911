"""Dates inside the names of bands and columns, such as `NDVI_20200911` or `A2020255`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

_YEAR = r"(?<![\d,])(?P<year>(?:19|20)\d\d)"
_CLOCK = r"(?:[T _](?P<hour>[01]\d|2[0-3]):?(?P<minute>[0-5]\d):?(?P<second>[0-5]\d))?"
_END = r"(?![.,]?\d)"
_DAY = re.compile(rf"{_YEAR}(?P<gap>[-_./ ]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d){_CLOCK}{_END}")
_MONTH = re.compile(rf"{_YEAR}[-_/]?(?P<month>\d\d)(?![-_./]?\d)")
_DAY_OF_YEAR = re.compile(rf"{_YEAR}[-_]?(?P<ordinal>\d{{3}}){_END}")


def dates_in(names: Sequence[str]) -> NDArray[Any] | None:
    """Return the date in each name, if each has one in the same form, with the year first."""
    for form in (_DAY, _DAY_OF_YEAR, _MONTH):
        if not form.search(names[0]):
            continue
        try:
            moments = [_moment(form.search(name)) for name in names]
        except ValueError:
            continue
        # Within one year the shorter forms may be plain numbers, and are spaced alike either way.
        if form is _DAY or len({moment.year for moment in moments}) > 1:
            return np.array(moments, "M8[us]")
    return None


def _moment(match: re.Match[str] | None) -> datetime:
    if match is None:
        raise ValueError("no date")
    fields: dict[str, Any] = {k: int(v) for k, v in match.groupdict().items() if v and k != "gap"}
    days = timedelta(fields.pop("ordinal", 1) - 1)
    fields = {"month": 1, "day": 1} | fields
    if (moment := datetime(**fields) + days).year != fields["year"]:
        raise ValueError("no day of that year")
    return moment
