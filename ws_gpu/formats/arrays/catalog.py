"""The arrays that a file holds, by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import cf
from ..model import Variable
from ..options import UnreadableError, listing


@dataclass
class Catalog:
    """What a file holds. A dimension without a name is called ""."""

    variables: dict[str, Variable]
    groups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    main: str | None = None  # if the file declares it
    is_netcdf: bool = False

    def named(self, key: object, option: str) -> Variable:
        name = str(key).strip("/")
        found = [v for v in self.variables.values() if v.shape and name in (v.name, v.leaf)]
        found = [v for v in found if v.name == name] or found
        if len(found) != 1:
            known = listing(with_shapes(v for v in self.variables.values() if v.shape))
            raise UnreadableError(f"{option} is {key!r}, but the file's arrays are {known}")
        return found[0]

    def near(self, main: Variable) -> list[Variable]:
        """Return the other arrays of numbers or dates, those in the same group first."""
        found = [v for v in self.variables.values() if v is not main and holds_numbers(v)]
        return sorted(
            found, key=lambda v: (v.group != main.group, not main.name.startswith(v.group))
        )

    def decoded(self, variable: Variable) -> Variable:
        return cf.decoded(variable, netcdf=self.is_netcdf)


def holds_numbers(variable: Variable) -> bool:
    return variable.data.dtype.kind in "biufcM" and bool(variable.shape) and 0 not in variable.shape


def with_shapes(variables: Iterable[Variable]) -> list[str]:
    return [f"{variable.name} {variable.shape}" for variable in variables]
