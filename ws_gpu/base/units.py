"""Units in the text of CF attributes: their sizes, and those of a derivative or a ratio."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

TIME_UNIT = "day"  # derivatives are per this, whatever the resolution of x's times
_OF_THE_VALUES = ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range")
# Spellings, in lower case and without spaces: what they measure, and their size.
_UNITS = {
    "å|a|aa|angstroe?ms?|ångströms?|0.1nm": ("length", 1e-10),
    "pm": ("length", 1e-12),
    "nm|nanomet(er|re)s?": ("length", 1e-9),
    "[uµμ]m|microns?|micromet(er|re)s?": ("length", 1e-6),
    "mm|millimet(er|re)s?": ("length", 1e-3),
    "cm|centimet(er|re)s?": ("length", 1e-2),
    "m|met(er|re)s?": ("length", 1.0),
    r"(rel\.?)?(1?/cm|cm(\^|\*\*)?[({]?-1[)}]?|cm⁻¹)|wavenumbers?": ("wavenumber", 100.0),
    r"1/m|m(\^|\*\*)?-1": ("wavenumber", 1.0),
    "ev": ("energy", 1.0),
    "kev": ("energy", 1e3),
    "hz": ("frequency", 1.0),
    "khz": ("frequency", 1e3),
    "mhz": ("frequency", 1e6),
    "ghz": ("frequency", 1e9),
    "thz": ("frequency", 1e12),
    "ns|nanoseconds?": ("time", 1e-9),
    "[uµμ]s|microseconds?": ("time", 1e-6),
    "ms|msecs?|milliseconds?": ("time", 1e-3),
    "s|secs?|seconds?": ("time", 1.0),
    "mins?|minutes?": ("time", 60.0),
    "h|hrs?|hours?": ("time", 3600.0),
    "d|days?": ("time", 86400.0),
}


def size_of(units: str) -> tuple[str, float] | None:
    spelt = units.replace(" ", "").lower()
    return next((size for names, size in _UNITS.items() if re.fullmatch(names, spelt)), None)


def derivative_units(units: str, x_units: str, derivative: int) -> str:
    """Return `counts/nm^2` and the like. Values without units have a derivative without any."""

    def whole(text: str) -> str:
        return text if re.fullmatch(r"[^\W\d]+|%", text) else f"({text})"

    if not (units and x_units):
        return units
    power = f"^{derivative}" * (derivative > 1)
    return f"{whole(units)}/{whole(x_units.partition(' since ')[0])}{power}"


def derivative_name(name: str, derivative: int) -> str:
    ordinal = {1: "1st", 2: "2nd", 3: "3rd"}.get(derivative, f"{derivative}th")
    return f"{ordinal} derivative" + f" of {name}" * bool(name)


def derivative_attrs(attrs: Mapping[str, Any], x_units: str, derivative: int) -> dict[str, Any]:
    found = {name: value for name, value in attrs.items() if name not in _OF_THE_VALUES}
    if units := found.get("units"):
        found["units"] = derivative_units(str(units), x_units, derivative)
    if name := found.get("long_name"):
        found["long_name"] = derivative_name(str(name), derivative)
    return found


def ratio_name(name: str) -> str:
    return f"{name or 'y'} over its baseline"


def ratio_attrs(attrs: Mapping[str, Any], name: str) -> dict[str, Any]:
    found = {key: value for key, value in attrs.items() if key not in _OF_THE_VALUES}
    return found | {"units": "1", "long_name": ratio_name(name)}
