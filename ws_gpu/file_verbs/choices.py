"""The keyword options of the file functions, and the records that they are sorted into."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..engine.job import Means
from ..formats.options import Column, Options
from ..methods.recipe import Treatment
from .precision import checked_dtype


class ReadingOptions(TypedDict, total=False):
    key: Column | None
    x_column: Column | None
    y_column: Column | Sequence[Column] | None
    weights_column: Column | None
    group_column: Column | None
    axis: int | None
    decimal: str | None
    date_order: str | None


class FileOptions(ReadingOptions, total=False):
    """Those of every verb."""

    exclude: AnyArray | None
    backend: str | None
    dtype: str | None
    devices: str | Sequence[int] | None
    workers: int | None
    memory: int | str | None
    progress: bool


@dataclass(frozen=True, eq=False)
class Choices:
    reading: Options
    arguments: Arguments  # without the arrays that come from the file
    dtype: str | None  # of the output
    recorded: dict[str, Any]  # the verb's own options, by name, for the output to keep


def choices_of(options: Mapping[str, Any], known: type, treatment: type[Treatment]) -> Choices:
    """`known` is the verb's kind of `FileOptions`. What is left out takes its default."""
    if unknown := options.keys() - (names := known.__annotations__).keys():
        raise TypeError(
            f"{min(unknown)} is no option for a file; the options are {', '.join(names)}"
        )

    def given_for(record: type) -> dict[str, Any]:
        return {each.name: options[each.name] for each in fields(record) if each.name in options}

    own = treatment(**given_for(treatment))
    arguments = Arguments(
        None, treatment=own, means=Means.of(**given_for(Means)), **given_for(Arguments)
    )
    values = vars(arguments) | vars(own)
    recorded = {name: values[name] for name in names if name not in FileOptions.__annotations__}
    recorded["backend"] = arguments.means.backend
    return Choices(
        Options(**given_for(Options)), arguments, checked_dtype(options.get("dtype")), recorded
    )
