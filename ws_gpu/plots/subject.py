"""What a picture needs to know of a result."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from ..base.array_types import Floats, Indices


class Labels(NamedTuple):
    x: NDArray[Any] | None  # None numbers the channels
    x_label: str = ""
    y_label: str = ""


class Series(NamedTuple):
    y: Floats  # NaN where it is missing
    smoothed: Floats
    x: NDArray[Any] | None = None  # if it has its own
    profile: Floats | None = None  # λ at each point, if it varies
    derivative: tuple[str, Floats] | None = None  # its name and values, if that is the result


class Curves(NamedTuple):
    """The fields of a `Sweep`, for one series."""

    lams: Floats
    candidates: Floats
    score: Floats
    residual_entropy: Floats
    roughness_entropy: Floats


class Subject(Protocol):
    """Gives the few series that a picture shows. An index is one into the λ map."""

    order: int
    method: str

    def series(self, index: tuple[int, ...], lam: float) -> Series: ...

    def examples(self) -> Indices:
        """Return the indices, as rows, of a sample of the series that hold data."""

    def curves(self, index: tuple[int, ...]) -> Curves: ...
