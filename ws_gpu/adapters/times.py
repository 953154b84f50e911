"""Turn every usual kind of time into NumPy's, or into days."""

from __future__ import annotations

import datetime
from typing import Any

import array_api_compat as compat
import numpy as np

from ..base.optional import is_instance

_PYTHON = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_numpy_times(x: Any, origins: Any = None) -> Any:
    """Return times as datetime64 or timedelta64, and other x as it is.

    Those that NumPy cannot hold count from the first of `origins`, which is x itself by default.
    """
    if is_instance(x, "astropy.time", "TimeBase") and x.ndim == 1:
        return np.ma.array(_days(x - _first(x if origins is None else origins)), mask=x.mask)
    x = _in_zone_of(origins, x)
    if compat.is_array_api_obj(x) and getattr(x, "dtype", None) != np.dtype(object):
        return x
    try:
        moments = np.asarray(x)
    except ValueError:
        return x  # the checks word the error
    if moments.dtype != object or moments.ndim != 1:
        return x
    if (first := _first(moments)) is None:
        return x
    if origins is not None and type(origin := _first(origins)) is type(first):
        first = origin
    try:
        if is_instance(first, "astropy.time", "TimeBase"):
            return np.array([_days(moment - first) for moment in moments])
        converted = np.array([_converted(moment, first) for moment in moments])
        if converted.dtype.kind not in "mM":
            raise TypeError("they are not all dates, or all spans")
    except (TypeError, ValueError, AttributeError) as error:
        raise TypeError(f"x mixes kinds of time, or holds something else: {error}") from error
    return np.ma.array(converted, mask=x.mask) if np.ma.isMaskedArray(x) else converted


def _in_zone_of(origins: Any, x: Any) -> Any:
    """Dates that name no zone are meant in that of a zoned index, as in pandas."""
    if origins is None or not is_instance(
        first := _first_of_objects(origins), "pandas", "Timestamp"
    ):
        return x
    if first.tz is None or not are_times(x) or np.ndim(x) != 1:
        return x
    moments = [type(first)(moment) for moment in x]
    return [moment if moment.tz else moment.tz_localize(first.tz) for moment in moments]


def _first_of_objects(values: Any) -> Any:
    is_plain = compat.is_array_api_obj(values) and values.dtype != np.dtype(object)
    return None if is_plain else _first(values)


def are_times(x: Any) -> bool:
    if is_instance(x, "astropy.time", "TimeBase"):
        return True
    if compat.is_array_api_obj(x) and not isinstance(x, np.ndarray):
        return False
    moments = np.ravel(x)
    return moments.dtype.kind in "mM" or (moments.dtype == object and _first(moments) is not None)


def _is_time(value: object) -> bool:
    others = ("pandas", "Period"), ("cftime", "datetime"), ("astropy.time", "TimeBase")
    known = isinstance(value, _PYTHON) or any(is_instance(value, *other) for other in others)
    return known and not _is_missing(value)


def _is_missing(value: object) -> bool:
    return value is None or type(value).__name__ in ("NaTType", "NAType")


def _first(moments: Any) -> Any:
    if is_instance(moments, "astropy.time", "TimeBase"):
        return moments[np.argmin(moments.mask)]
    return next(filter(_is_time, moments), None)


def _days(span: Any) -> Any:
    days = span.to_value("d")
    return getattr(days, "unmasked", days)


def _converted(moment: Any, first: Any) -> np.datetime64 | np.timedelta64:
    """A period counts as its start, and a zoned time as the same instant in UTC."""
    if _is_missing(moment):
        return type(_converted(first, first))("NaT")
    if is_instance(moment, "pandas", "Period"):
        moment = moment.to_timestamp()
    if is_instance(moment, "pandas", "Timestamp", "Timedelta"):  # they have nanoseconds
        moment = moment.to_numpy()
    elif is_instance(moment, "cftime", "datetime"):  # its calendar may have a 30th of February
        moment = moment - first
    elif isinstance(moment, datetime.time):
        moment = datetime.datetime.combine(datetime.date(1970, 1, 1), moment)
    if isinstance(moment, datetime.datetime) and (offset := moment.utcoffset()) is not None:
        moment = moment.replace(tzinfo=None) - offset
    if isinstance(moment, datetime.timedelta | np.timedelta64):
        return np.timedelta64(moment)
    if isinstance(moment, datetime.date | np.datetime64):
        return np.datetime64(moment)
    raise TypeError(f"{moment!r} is no time")
