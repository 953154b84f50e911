"""Turn every usual kind of time into NumPy's, or into seconds."""

from __future__ import annotations

import datetime
from typing import Any

import array_api_compat as compat
import numpy as np

from ..base.optional import is_instance

_PYTHON = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_numpy_times(x: Any) -> Any:
    """Return times as datetime64 or timedelta64, or as seconds from the first; other x as it is."""
    if is_instance(x, "astropy.time", "TimeBase"):
        return x if x.ndim != 1 else np.ma.array(_seconds(x - x[np.argmin(x.mask)]), mask=x.mask)
    if compat.is_array_api_obj(x) and getattr(x, "dtype", None) != np.dtype(object):
        return x
    try:
        moments = np.asarray(x)
    except ValueError:
        return x  # the checks word the error
    if moments.dtype != object or moments.ndim != 1:
        return x
    first = next(filter(_is_time, moments), None)
    if first is None:
        return x
    try:
        if is_instance(first, "astropy.time", "TimeBase"):
            return np.array([_seconds(moment - first) for moment in moments])
        converted = np.array([_converted(moment, first) for moment in moments])
        if converted.dtype.kind not in "mM":
            raise TypeError("they are not all dates, or all spans")
    except (TypeError, ValueError, AttributeError) as error:
        raise TypeError(f"x mixes kinds of time, or holds something else: {error}") from error
    return np.ma.array(converted, mask=x.mask) if np.ma.isMaskedArray(x) else converted


def _is_time(value: object) -> bool:
    others = ("pandas", "Period"), ("cftime", "datetime"), ("astropy.time", "TimeBase")
    known = isinstance(value, _PYTHON) or any(is_instance(value, *other) for other in others)
    return known and not _is_missing(value)


def _is_missing(value: object) -> bool:
    return value is None or type(value).__name__ in ("NaTType", "NAType")


def _seconds(span: Any) -> Any:
    seconds = span.to_value("s")
    return getattr(seconds, "unmasked", seconds)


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
