"""Options as fields of records. A field holds its own check, so that nothing else names it."""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from .arrays import as_integer

# Takes an option's name and the user's value. Returns the value to use, or says what is wrong.
Check: TypeAlias = Callable[[str, Any], Any]
Devices: TypeAlias = Literal["all"] | tuple[int, ...]

_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BYTES |= {f"{prefix}i": 1024 ** (power + 1) for power, prefix in enumerate("kmgt")}


def option(default: Any, check: Check) -> Any:
    """Declare a field of a dataclass that takes the user's value. A default of None allows None."""
    return dataclasses.field(default=default, metadata={"check": check})


def checked_options(record: object) -> dict[str, Any]:
    """Return the values to use for a record's `option` fields, or say which one is wrong."""
    return {
        name: value if (value := getattr(record, name)) is default else check(name, value)
        for name, check, default in _options_of(cast(Any, type(record)))
    }


@cache
def _options_of(record: Any) -> list[tuple[str, Check, object]]:
    fields = (field for field in dataclasses.fields(record) if "check" in field.metadata)
    return [(field.name, field.metadata["check"], field.default) for field in fields]


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    allowed = f"at least {low}" if high is None else f"from {low} to {high}"
    problem = f"{name} must be an integer {allowed}, not {value!r}"
    if (number := as_integer(value)) is None:
        raise TypeError(problem)
    if number < low or (high is not None and number > high):
        raise ValueError(problem)
    return number


def one_of(choices: Collection[str]) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"{name} must be one of {listed}, not {value!r}")
        return value

    return check


def device_ids(name: str, value: Any) -> Devices:
    problem = f'{name} must be "all" or a list of GPU ids such as [0, 1], not {value!r}'
    if isinstance(value, str):
        if value != "all":
            raise ValueError(problem)
        return "all"
    if not isinstance(value, Sequence | np.ndarray) or getattr(value, "ndim", 1) != 1:
        raise TypeError(problem)
    ids = tuple(integer(f"each of {name}", each, low=0) for each in value)
    if not ids:
        raise ValueError(f"{name} is empty; list a GPU, or leave it out to use the current one")
    if repeated := [each for each in ids if ids.count(each) > 1]:
        raise ValueError(f"{name} has {repeated[0]} more than once; list each GPU once")
    return ids


def byte_count(name: str, size: Any) -> int:
    """Read a number of bytes, or a size such as "256MB" or "2GiB"."""
    count = size
    if isinstance(size, str):
        match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?)\s*([kmgt]i?|)b?", size.strip().lower())
        count = float(match[1]) * _BYTES[match[2]] if match else math.nan
    problem = f'{name} must be a positive number of bytes or a size like "256MB", not {size!r}'
    if isinstance(count, bool) or not isinstance(count, numbers.Real):
        raise TypeError(problem)
    if not 1 <= float(count) < math.inf:
        raise ValueError(problem)
    return int(float(count))
