"""How a derivative or a ratio is labelled, in the text of CF attributes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

TIME_UNIT = "day"  # derivatives are per this, whatever the resolution of x's times
_OF_THE_VALUES = ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range")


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
